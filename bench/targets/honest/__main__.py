"""How often printed p-values, intervals and verdicts claim an effect, in seeded simulated studies.

Targets: on noise, at most 9% of the runs claim one; `gain` finds a hazard ratio of 1.65 in at least
70%; stability selection names no more false features than its bound.
"""

from bench.targets import main
from bench.targets.honest.tasks import measure

if __name__ == "__main__":
    main(measure)
