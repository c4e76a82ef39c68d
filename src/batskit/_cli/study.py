"""The commands that design and judge codes."""

import contextlib
import json
from argparse import Namespace
from typing import Any

import batskit
from batskit._base import limits
from batskit._base.arguments import whole
from batskit._base.cluster import connect
from batskit._base.errors import InputError, plain, warn
from batskit._base.files import write_text
from batskit._base.progress import say
from batskit._base.tables import as_text, facts, prose
from batskit._cli import flags
from batskit._cli.model import read_model
from batskit._model.curves import labelled
from batskit._model.descriptions import ranks_tables, traces_of
from batskit._model.networks import Network

_STOPPED = {
    "trials": "the number of trials was reached",
    "failures": "the number of failures was reached",
    "time": "the time was up",
    "interrupt": "interrupted",
}


def design(arguments: Namespace) -> None:
    model = read_model(arguments)
    settings = model.pick(flags.PACKETS, flags.BATCH_SIZE, flags.FIELD, flags.SYSTEMATIC)
    pins = flags.PRECODE, flags.SAMPLING
    # A code file's precode and sampling cannot be those of a systematic code.
    settings |= flags.typed(arguments, pins) if settings.get("systematic") else model.pick(*pins)
    with _executor(arguments) as executor:
        try:
            result = batskit.design(
                network=model.networks, executor=executor, **settings, **arguments.options
            )
        except batskit.Interrupted as interruption:
            _keep(interruption.result, arguments.output)
            raise
    if arguments.output:
        result.code.save(arguments.output)
    if arguments.save_precode and isinstance(result.code.precode, batskit.Precode):
        result.code.precode.save(arguments.save_precode)
    elif arguments.save_precode:
        warn("the code has no precode to save")
    curves = [*result.simulations, *filter(None, [result.bound])]
    document = result.to_dict() | _traces_read(*model.networks)
    _report(arguments, document, str(result), result, curves)


def _keep(code: batskit.Code, path: str | None) -> None:
    if path:
        code.save(path)
    batches = ", ".join(map(str, code.evidence["batches_needed"]))
    place = f"it is in {path}" if path else "-o would have saved it"
    say(f"The best code so far needs {batches} batches ({code.evidence['basis']}); {plain(place)}")


def ranks(arguments: Namespace) -> None:
    model = read_model(arguments)
    network, packets = model.network, model.settings.get("packets")
    packets = None if packets is None else whole("packets", packets, 1, limits.PACKETS)
    sizes = model.settings["batch_size"], model.settings["field"]
    found = network.ranks(*sizes)
    if arguments.output:
        found.save(arguments.output)
    if isinstance(network, batskit.GraphNetwork):
        schedule = network.schedule(*sizes)
        _report(arguments, schedule.to_dict(), str(schedule), schedule)
        return
    document = {"ranks": found.probabilities, "capacity": found.capacity, "kind": found.kind}
    document["links"] = _links(network)
    if arguments.plot:
        from batskit._plots.plot import plot_network

        plot_network(network, found, arguments.plot)
    _print(
        arguments, document | _traces_read(network), as_text(ranks_tables(network, found, packets))
    )


def _trace_lines(network: Network) -> str:
    """What was read of each trace's file, to stand above a table."""
    return "".join(f"Trace  {trace}\n" for trace in traces_of([network]) if trace.reading)


def _traces_read(*networks: Network) -> dict[str, Any]:
    """What was read of each trace's file. A trace from a code file has no reading."""
    read = [
        {"name": trace.name, "reading": trace.reading, "packets": trace.packets, "loss": trace.loss}
        for trace in traces_of(networks)
        if trace.reading
    ]
    return {"traces_read": read} if read else {}


def _links(network: Network) -> list[dict[str, Any]]:
    """Each link's loss and mean run of losses. Independent loss has runs of 1 / (1 − loss)."""
    if not isinstance(network, batskit.LineNetwork):
        return []
    if network.trace:
        return [{"loss": t.loss, "burst": t.burst, "packets": t.packets} for t in network.trace]
    bursts = network.burst or [None] * len(network.loss)
    return [
        {"loss": loss, "burst": burst or 1 / (1 - loss)}
        for loss, burst in zip(network.loss, bursts, strict=True)
    ]


def analyze(arguments: Namespace) -> None:
    model = read_model(arguments)
    result = batskit.analyze(model.code, model.network, **arguments.options)
    if arguments.save:
        write_text(arguments.save, json.dumps(result.to_dict()) + "\n")
    text = _trace_lines(model.network) + str(result)
    _report(arguments, result.to_dict() | _traces_read(model.network), text, result, [result])


def optimize(arguments: Namespace) -> None:
    model = read_model(arguments)
    if model.settings.get("sampling", "uniform") != "uniform" or model.settings.get("systematic"):
        raise InputError(
            "optimize works on formulas for --sampling uniform; for others, use design"
        )
    result = batskit.optimize(
        network=model.network,
        start=model.settings.get("degrees"),
        **model.pick(flags.PACKETS, flags.BATCH_SIZE, flags.FIELD, flags.PRECODE),
        **arguments.options,
    )
    if arguments.output:
        result.code.save(arguments.output)
    text = _trace_lines(model.network) + str(result)
    _report(arguments, result.to_dict() | _traces_read(model.network), text, result.degrees)


def simulate(arguments: Namespace) -> None:
    def report(result: batskit.Simulation) -> None:
        ending = facts(
            stopped=_STOPPED[result.stopped],
            mean=result.mean_batches and f"{result.mean_batches:.3f} batches",
        )
        _report(
            arguments,
            result.to_dict() | _traces_read(model.network),
            f"{_trace_lines(model.network)}{result}\n\n{ending}",
            result,
            [result],
        )

    model = read_model(arguments)
    code = model.code
    with _executor(arguments) as executor:
        try:
            result = batskit.simulate(code, model.network, executor=executor, **arguments.options)
        except batskit.Interrupted as interruption:
            report(interruption.result)
            raise
    report(result)


def compare(arguments: Namespace) -> None:
    result = batskit.compare(**arguments.options)
    if arguments.csv:
        result.save(arguments.csv)
    _report(arguments, result.to_dict(), str(result), result)


def plot(arguments: Namespace) -> None:
    curves = labelled(batskit.load_curves(*arguments.files), arguments.label)
    if arguments.plot or arguments.csv:
        text = str(prose([(curve.label, curve.note) for curve in curves]))
    else:
        text = "\n\n".join(f"{plain(curve.label)}\n{curve}" for curve in curves)
    _report(arguments, {"curves": [curve.to_dict() for curve in curves]}, text, curves, curves)


def _executor(arguments: Namespace) -> contextlib.AbstractContextManager[Any]:
    return contextlib.nullcontext() if arguments.scheduler is None else connect(arguments.scheduler)


def _report(
    arguments: Namespace, document: dict[str, Any], text: str, drawn: Any, curves: Any = None
) -> None:
    """The files come first, so that a reader who closes the pipe does not cost them."""
    if curves and arguments.csv:
        batskit.write_csv(curves, arguments.csv)
    if arguments.plot:
        batskit.plot(drawn, arguments.plot, **flags.typed(arguments, [flags.TITLE, flags.X]))
    _print(arguments, document, text)


def _print(arguments: Namespace, document: dict[str, Any], text: str) -> None:
    print(json.dumps(document) if arguments.json else text)
