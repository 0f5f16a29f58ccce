"""The stated limits. Each is checked before memory is allocated for what it bounds."""

MAX_TASKS = 4_000_000
MAX_ITEMS = 2_000  # of a pair problem: 3,998,000 tasks
MAX_TASK_WEIGHTS = 10_000
MAX_TOTAL_WEIGHTS = 50_000_000
MAX_SERIES_EFFECTS = 64  # numbers and levels of categories, all in one covariance
MAX_HORIZON = 10_000
MAX_FORECAST_ROWS = 10_000_000
MAX_PANEL_ROWS = 50_000_000  # that `cool forecast` holds, with the zeros of --every
MAX_NAME_LENGTH = 1_000
MAX_PROBLEM_BYTES = 128 << 20
MAX_LEARNERS = 256
MAX_SITES = 20_000  # folders that have ever shared; their status must fit in a message
MAX_SHARE_EVENTS = 10**12
MAX_SHARE_BYTES = 256 << 20
MAX_HINDSIGHT_CELLS = 1_000_000  # targets and features that `--regret best` holds

MAX_MESSAGE_BYTES = 4 << 20  # gRPC's default, so clients in any language need no setting
CHUNK_BYTES = 3 << 20  # what a sender puts in one message, leaving room for the framing
MAX_BATCH_EVENTS = 200_000
MAX_PLAIN_ROWS = 100_000  # in a call of rows.proto, so that its answer fits in a message
MAX_PLAIN_CELLS = 4_000_000  # those rows times the problem's columns, as a row may leave most out
WORK_PER_CALL = 20_000_000  # weights that a learner steps at once: quick, for Ctrl-C and deadlines
MAX_WAITING_CALLS = 32  # of each kind: calls that write events, and calls that read
MAX_OPEN_OFFERS = 10_000_000
EXPIRE_AFTER = 86_400.0  # seconds that a prediction's id is good for, by default
SYNC_EVERY = 1.0  # seconds between a site's syncs, by default
MAX_STREAMS = 100_000  # whose positions are remembered; the longest idle is forgotten first
MAX_BOOKMARKS = 50_000  # streams that have one, which are never forgotten
MAX_BOOKMARK_BYTES = 16 << 10

# Squares and products of numbers within these ranges stay finite in double precision.
MAX_MAGNITUDE = 1e100
MIN_SCALE, MAX_SCALE = 1e-30, 1e30
