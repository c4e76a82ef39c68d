"""Design, analyse, simulate and run finite-length BATS codes.

>>> network = batskit.LineNetwork([0.2, 0.2])
>>> code = batskit.design(packets=16, network=network, effort=0.1).code
>>> encoder, decoder = batskit.Encoder(code, b"over the hills" * 1000), batskit.Decoder(code)
>>> batch = 0
>>> while not any(map(decoder.add, batskit.recode(encoder.batch(batch)[:13]))):
...     batch += 1
>>> decoder.result()[:14]
b'over the hills'
"""

import importlib
from typing import TYPE_CHECKING

__version__ = "1.3.0"

# Names load on first use, so that a command pays only for what it needs.
_HOMES = {
    "_analysis.analyze": ["Analysis", "analyze"],
    "_base.errors": ["BatskitError", "BatskitWarning", "InputError", "JobError"],
    "_base.progress": ["show_progress"],
    "_codec.blocks": ["DecodeError", "Decoder", "Encoder"],
    "_codec.default": ["default_code"],
    "_codec.recoding": ["recode"],
    "_design.compare": ["Comparison", "compare"],
    "_design.design": ["design"],
    "_design.optimize": ["Optimization", "optimize"],
    "_design.report": ["Candidate", "Design"],
    "_model.code": ["Code"],
    "_model.curves": ["Curve"],
    "_model.degrees": ["DegreeDistribution"],
    "_model.ensembles": ["Ensemble"],
    "_model.graphs.network": ["GraphNetwork", "Schedule"],
    "_model.networks": ["LineNetwork", "Network", "RankDistribution"],
    "_model.precodes": ["Precode"],
    "_model.traces": ["Trace"],
    "_plots.plot": ["plot"],
    "_simulation.curve_files": ["load_curves", "write_csv"],
    "_simulation.estimates": ["Simulation"],
    "_simulation.simulate": ["Interrupted", "simulate"],
    "_transport.services.files.packet_files": ["decode_file", "encode_file", "recode_file"],
    "_transport.node.node": ["Node"],
    "_transport.node.receive": ["receive"],
    "_transport.node.relay": ["relay"],
    "_transport.reports": ["Collected", "Received", "Relayed", "Sent", "Tunnelled"],
    "_transport.node.tunnel": ["tunnel"],
    "_transport.node.send": ["send"],
    "_transport.secure.keys": ["keygen"],
}

if TYPE_CHECKING:
    from batskit._analysis.analyze import Analysis, analyze
    from batskit._base.errors import BatskitError, BatskitWarning, InputError, JobError
    from batskit._base.progress import show_progress
    from batskit._codec.blocks import DecodeError, Decoder, Encoder
    from batskit._codec.default import default_code
    from batskit._codec.recoding import recode
    from batskit._design.compare import Comparison, compare
    from batskit._design.design import design
    from batskit._design.optimize import Optimization, optimize
    from batskit._design.report import Candidate, Design
    from batskit._model.code import Code
    from batskit._model.curves import Curve
    from batskit._model.degrees import DegreeDistribution
    from batskit._model.ensembles import Ensemble
    from batskit._model.graphs.network import GraphNetwork, Schedule
    from batskit._model.networks import LineNetwork, Network, RankDistribution
    from batskit._model.precodes import Precode
    from batskit._model.traces import Trace
    from batskit._plots.plot import plot
    from batskit._simulation.curve_files import load_curves, write_csv
    from batskit._simulation.estimates import Simulation
    from batskit._simulation.simulate import Interrupted, simulate
    from batskit._transport.node.node import Node
    from batskit._transport.node.receive import receive
    from batskit._transport.node.relay import relay
    from batskit._transport.node.send import send
    from batskit._transport.node.tunnel import tunnel
    from batskit._transport.reports import Collected, Received, Relayed, Sent, Tunnelled
    from batskit._transport.secure.keys import keygen
    from batskit._transport.services.files.packet_files import decode_file, encode_file, recode_file
else:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"batskit.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'batskit' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]


__all__ = [
    "Analysis",
    "BatskitError",
    "BatskitWarning",
    "Candidate",
    "Code",
    "Collected",
    "Comparison",
    "Curve",
    "DecodeError",
    "Decoder",
    "DegreeDistribution",
    "Design",
    "Encoder",
    "Ensemble",
    "GraphNetwork",
    "InputError",
    "Interrupted",
    "JobError",
    "LineNetwork",
    "Network",
    "Node",
    "Optimization",
    "Precode",
    "RankDistribution",
    "Received",
    "Relayed",
    "Schedule",
    "Sent",
    "Simulation",
    "Trace",
    "Tunnelled",
    "analyze",
    "compare",
    "decode_file",
    "default_code",
    "design",
    "encode_file",
    "keygen",
    "load_curves",
    "optimize",
    "plot",
    "receive",
    "recode",
    "recode_file",
    "relay",
    "send",
    "show_progress",
    "simulate",
    "tunnel",
    "write_csv",
]
