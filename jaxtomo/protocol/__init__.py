"""What a method must provide. A method is one folder, with up to four entry modules.

They are separate so that a command imports only what it needs.

| Module | Holds | Imports |
|---|---|---|
| `method` | `METHOD`, a `protocol.method.Method` | JAX |
| `picks`, if it has its own | `PICKS`, a `protocol.picks.PickKind` | neither JAX nor matplotlib |
| `figures`, if it has its own | the functions of `protocol.figures.Figures` | matplotlib |
| `demo`, if it has one | the names of `protocol.demo.Demos` | JAX |
"""
