"""What any machine can do. The reduction of a log derives its other sizes from the log itself."""

STILL_MM = 0.05  # a machine at rest rings by less than this, and no move of a plan is so short
SHORTEST_STOP_S = 0.15  # a reversal at 500 mm/s² stays within STILL_MM for a fifth of this, and no dwell is shorter
SLOWEST_FEED_MM_PER_S = 0.5  # so that even the slowest move leaves STILL_MM within SHORTEST_STOP_S
FASTEST_MM_PER_S = 3000.0  # beyond the rapid feed of any machine that a tracking laser can follow
STREAMING_S = 1.5  # no machine makes a move and a settled stop in less, so rows that come faster are a stream
