"""Upper bounds on step functions whose timing is not known exactly."""

from collections import deque

from chronicle_ryu.planning.traffic.steps import Steps


def widened(steps: Steps, early: int, late: int) -> Steps:
    """The most that `steps` can be at each moment, if all of it may come that early or late."""
    changes = steps.changes
    if not changes or not (early or late):
        return steps
    if len(changes) == 1:
        ((time, change),) = changes.items()
        return Steps(steps.initial, {time - early if change > 0 else time + late: change})
    # A sliding maximum. The level after each change is in view from `early` before that change
    # until `late` after the next.
    times = sorted(changes)
    levels = [steps.initial]
    for time in times:
        levels.append(levels[-1] + changes[time])
    result = Steps(steps.initial)
    in_view = deque([0])  # indices of falling levels
    entered, top = 0, steps.initial
    for now in sorted({time - early for time in times} | {time + late for time in times}):
        if entered < len(times) and times[entered] - early == now:
            entered += 1
            while in_view and levels[in_view[-1]] <= levels[entered]:
                in_view.pop()
            in_view.append(entered)
        if in_view[0] < len(times) and times[in_view[0]] + late == now:
            in_view.popleft()
        if (level := levels[in_view[0]]) != top:
            result.changes[now], top = level - top, level
    return result


def capped(steps: Steps, most: int) -> Steps:
    level = steps.initial
    top = min(level, most)
    result = Steps(top)
    for time, change in sorted(steps.changes.items()):
        level += change
        if min(level, most) != top:
            result.changes[time] = min(level, most) - top
            top = min(level, most)
    return result


def backlog(load: Steps, rate: int) -> int:
    """The longest queue, in bit/s times ns, up to the last change of a load served at `rate`."""
    longest = queue = 0
    surplus, since = load.initial - rate, None
    for time, change in sorted(load.changes.items()):
        if since is not None:
            queue = max(0, queue + surplus * (time - since))
            longest = max(longest, queue)
        surplus, since = surplus + change, time
    return longest
