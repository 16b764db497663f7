"""The `check-device` command, which loads the library only as it runs."""

from typing import Annotated

from typer import Argument, Exit

from jaxtomo.cli.outputs import BlockSize, NoCache, Precision


def check_device(
    demos: Annotated[
        list[str] | None, Argument(metavar="[DEMO]...", help="The surveys; all five by default.")
    ] = None,
    precision: Precision = None,
    block_size: BlockSize = None,
    no_cache: NoCache = False,
) -> None:
    """Check the answers of a GPU or a TPU against the CPU's, and time both."""
    from jaxtomo.api.devices import compare_devices
    from jaxtomo.cli.report import Report
    from jaxtomo.runtime.hardware import Hardware

    hardware, wrong = Hardware(precision, block_size, not no_cache), []
    with Report() as report:
        for demo in demos or ("land", "marine", "grid", "crosswell", "nip"):
            with report.busy(f"Running the {demo} demo on both"):
                device, jobs = compare_devices(demo, hardware)
            if device.startswith("cpu"):
                report.note(["JAX has found no GPU or TPU, so their form runs on the CPU."])
            report.say(f"{demo} on {device}:", "bold")
            for job, difference, unit, agrees, (cpu, own) in jobs:
                report.say(
                    f"  {job:10} {'agrees ' if agrees else 'DIFFERS'} by {difference:.1e} {unit}; "
                    f"{own:.3g} s, against {cpu:.3g} s on the CPU"
                )
                wrong += [f"the {job} of {demo}"] * (not agrees)
        if wrong:
            report.warn(f"do not rely on this device: {', '.join(wrong)} differ from the CPU's.")
            raise Exit(1)
