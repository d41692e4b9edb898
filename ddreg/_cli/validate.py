"""``ddreg validate``: from a controller file and a fresh log to a verdict."""

from __future__ import annotations

import argparse

from . import designing, options

SUMMARY = "judge a saved controller on a fresh log, and print the verdict"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("controller", metavar="CONTROLLER", help="the JSON file that 'ddreg design' wrote")
    options.add_log_options(parser)
    parser.add_argument("--orders", nargs="+", type=float, metavar="K", help="the multiples of --speed to take out")
    parser.add_argument("--operating-points", action="store_true", help="each LOG is another operating point")
    designing.add_accepted_peak_option(parser)
    designing.add_output_options(parser)
    parser.epilog = f"Without --inputs and --outputs the columns have the controller's names. {parser.epilog}"


def run(args: argparse.Namespace) -> int:
    from .._parts.schedule.data import Schedule
    from ..controller import OutputFeedbackController, blueprint_of

    designing.require_other_names(args)
    controller = OutputFeedbackController.load(args.controller)
    design = blueprint_of(controller)
    if not (args.inputs or args.outputs or args.disturbances) and design.feedforward:
        args.disturbances = list(design.feedforward.names)
    if not (args.inputs or args.outputs or args.disturbances) and (schedule := design.part(Schedule)):
        args.disturbances = list(schedule.disturbances)
    args.inputs = args.inputs or list(design.inputs)
    args.outputs = args.outputs or list(design.outputs)
    if not args.unwrap:
        periods = zip(args.outputs, design.output_periods, strict=False)
        args.unwrap = [(output, period) for output, period in periods if period]
    points = [options.read_runs(one) for one in designing.each_operating_point(args)]
    return designing.finish(args, controller.revalidated(*points, max_sensitivity=args.max_sensitivity), points[0])
