"""What in a status needs an operator's attention, in the words of the status and of the log."""

from coolnet_common.errors import listed
from coolnet_common.model.results import Status
from coolnet_common.problem.grid import DAY

_NEARLY_FULL = 0.9
_NOTICE_DAYS = 30
_RAISE = "restart the coordinator with a higher tasks.limit"


def concerns(status: Status) -> dict[str, str]:
    """A sentence for each kind of concern that there is now, under a fixed name for that kind."""
    found, site = {}, status.site
    if status.waiting_events:
        found["events wait"] = (
            f"{status.waiting_events:,} events wait, as their tasks are past tasks.limit; to learn "
            f"them, {_RAISE}"
        )
    elif status.task_limit and status.tasks >= _NEARLY_FULL * status.task_limit:
        found["near the task limit"] = (
            f"there are {status.tasks:,} tasks, and tasks.limit admits {status.task_limit:,}"
        )
    if site and site["declined_tasks"]:
        found["tasks declined"] = (
            f"the coordinator has no room for {site['declined_tasks']:,} of this site's tasks; to "
            f"share them, {_RAISE}"
        )
    if names := sites_set_aside(status):
        found["shares set aside"] = (
            f"the shares of {listed(names)} are set aside, being far outside what other sites "
            "report; check the events there"
        )
    if troubles := reading_troubles(status):
        found["topic not read"] = troubles[0] + f" (and {len(troubles) - 1:,} more)" * (
            len(troubles) > 1
        )
    if site and site["last_rejoin"] and site["lost_events"]:
        found["events lost"] = site["last_rejoin"]
    if status.missing_features:
        found["feature missing"] = missing_notice(status.missing_features)
    if notice := expiry_notice("a certificate of this server", status.certificate_seconds_left):
        found["certificate expiry"] = notice
    return found


def sites_set_aside(status: Status) -> list[str]:
    names = [site["name"] for site in status.sites if site["set_aside"] and not site["shut_out"]]
    return [status.site["name"]] if status.site and status.site["set_aside"] else names


def reading_troubles(status: Status) -> list[str]:
    troubles = [each["trouble"] for each in status.partitions]
    return list(filter(None, [status.site and status.site["reading_trouble"], *troubles]))


def missing_notice(features: list[str]) -> str:
    return f"many recent events have no value for {listed(features)}; was a key or column renamed?"


def expiry_notice(certificate: str, seconds_left: float | None) -> str | None:
    if seconds_left is None or (days := seconds_left / DAY) > _NOTICE_DAYS:
        return None
    when = f"expires in {days:.1f} days" if days > 0 else f"expired {-days:.1f} days ago"
    return (
        f"{certificate} {when}, and no new connection works after that; make new credentials with "
        "`cool credentials`, and restart with them"
    )
