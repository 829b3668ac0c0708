"""``ltrnn fill``."""

from argparse import Namespace

from .._api.fill import filled_by, hints_for, options_for_filling
from .._api.job import Job
from .._api.long_gaps import applying, limits_of
from .._api.model import load
from .._base.atomic import Drafts
from .._io import writing
from .._model.tensor import parts_of
from .checks import check_input, check_size, checked_outputs
from .complete import by_axis, describe_input, draft_draws, drawn_contents, filled_contents
from .console import say
from .inputs import hints_of, inputs_of, keep_to_where, read_input


def run(args: Namespace) -> None:
    """Fill the gaps of the input by a saved model, and write the result."""
    outputs, model = checked_outputs(args), load(args.saved)
    source = (parts_of(model).learned or {}).get("data", {})
    hints = hints_for(model, hints_of(args), table=bool(source.get("template")))
    if hints.step is not None:
        args.duplicates = "mean"  # Several rows may count for one step.
    inputs = read_input(args, hints=hints._replace(duplicates=args.duplicates))
    if len(inputs) > 1:
        names = ", ".join(str(contents.name) for contents in inputs)
        raise ValueError(f"a model is of one array; choose one of {names} with --variable")
    check_size(inputs, args)
    if args.where:
        keep_to_where(inputs, args)
    check_input(inputs, args)
    (contents,) = inputs
    (limits,) = applying(limits_of(by_axis(args.max_gap or ())), [contents.axes])
    data = contents.dataset(args.duplicates)
    job = Job(data, options_for_filling(model), limits)
    result = filled_by(model, job, described=bool(args.interval or args.draws))
    filled = filled_contents(contents, data.values, result, args)
    with Drafts(inputs_of(args)) as drafts:
        writing.write(drafts, args.output, [filled])
        draft_draws(drafts, [drawn_contents(contents, data.values, job, result, 0, args)], args)
    if args.flags and not writing.flag_paths(args.output, contents):
        outputs = [path for path in outputs if path not in writing.flag_paths(args.output)]
    if not args.quiet:
        say(describe_input(contents, args))
        say(f"filled {int(result.gaps.sum()):,} cells; wrote {', '.join(map(str, outputs))}")
