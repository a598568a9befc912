"""What callers take from a sweep's report."""

from twipr.report.maps import sweep_map as sweep_map
from twipr.report.sweep_cells import read_cells as read_cells
from twipr.report.sweep_curves import sweep_figures as sweep_figures
from twipr.report.sweep_page import write_sweep_report as write_sweep_report
