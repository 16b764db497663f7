"""What an inversion takes besides P picks: boreholes, S picks, an earlier survey, anisotropy."""
