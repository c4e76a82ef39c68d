"""The largest sizes that batskit accepts. docs/limits.md lists them for users."""

PACKETS = 20_000
SYMBOLS = 60_000  # a precode's length, its number of checks, and a degree
PRECODE_ENTRIES = 2_000_000
COLUMN_WEIGHT = 32  # of an ensemble or a PEG precode
STOPPING_SET = 24  # the largest size that a search looks for
PLANNED_BATCHES = 60_000
BATCH_SIZE = 256
FIELD = 2**32
LINKS = 1000
GRAPH_NODES, GRAPH_LINKS = 500, 10_000
FLOWS, SHARED_FLOWS = 200_000, 20_000  # a graph's links times its sinks
LINK_STATES = 8  # of a link's model
BURST = 1e6  # the mean run of lost packets
INTERLEAVE = 256
RELAY_PACKETS = 1024
NETWORKS = 16
RECEIVERS = 1024
FOLDER_DEPTH = 128  # the parts of a path that is sent
NODE_SERVICES = 256  # of each kind: folders, entries and exits

ANALYSIS_SYMBOLS = 4096
ANALYSIS_EDGES = 16_384
ANALYSIS_BATCHES = 3000
RING_BATCHES = 10_000  # that the bound over arcs follows

BATCHES = 1_000_000  # in one trial, or of one block
TRIALS = 10**15
SWEEP = 200  # the values in a comparison
WORKERS = 1024
SEED = 2**64 - 1

PACKET_SIZE = 65_536
FILE_BYTES = 64 * 2**20  # of a distribution, an alist, a code file or an analysis
STREAM_CONNECTIONS, STREAM_ENTRIES = 1000, 64  # at one end; at one exit
STREAM_MEMORY = 128 * 2**20  # by which the windows of one end's connections may grow
TUNNEL_DELAY = 1, 10_000  # milliseconds
TUNNEL_TARGET = 1e-12, 0.5
TUNNEL_MTU = 200, 65_535
TUNNEL_LINKS, TUNNEL_BURST = 32, 31
SPOOL_BYTES, SPOOL_FILES = 4 * 2**30, 100_000  # of packets that wait on disk for their block
SAVED_RUN_BYTES = 2**30
JSON_DEPTH = 32
