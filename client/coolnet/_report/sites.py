"""The lines of a status that tell of sites, and of what needs attention."""

from coolnet._api.status import Json

_SHOWN = 20


def site_facts(status: Json) -> list[tuple[str, str]]:
    """A coordinator lists its sites, the longest silent first. A site says what is unshared."""
    sites = sorted(status["sites"], key=lambda site: -(site["seconds_since_heard"] or 0))
    lines = [(f"site {site['name']}", _as_heard(site)) for site in sites[:_SHOWN]]
    if len(sites) > _SHOWN:
        lines.append(("other sites", f"{len(sites) - _SHOWN:,}, which --json lists"))
    if site := status["site"]:
        held = f" ({site['held_events']:,} held back)" * bool(site["held_events"])
        lines.append(("site", f"{site['name']}, last in sync {_ago(site['seconds_since_sync'])}"))
        lines.append(("not yet shared", f"{site['unshared_events']:,} events{held}"))
        lines += [("trouble", site["trouble"])] * bool(site["trouble"])
    partitions = sorted(status["partitions"], key=lambda each: bool(each["owner"]))
    lines += [
        (f"{p['topic']} partition {p['partition']}", _as_read(p)) for p in partitions[:_SHOWN]
    ]
    if len(partitions) > _SHOWN:
        lines.append(("other partitions", f"{len(partitions) - _SHOWN:,}, which --json lists"))
    return lines + [("warning", sentence) for sentence in status["warnings"]]


def _as_heard(site: Json) -> str:
    heard = f"{site['events']:,} events, last heard {_ago(site['seconds_since_heard'])}"
    heard += f", {site['set_aside_events']:,} set aside" * bool(site["set_aside_events"])
    return f"{heard}, shut out" if site["shut_out"] else heard


def _as_read(partition: Json) -> str:
    text = f"{partition['owner'] or 'no site'}, at offset {partition['offset']:,}"
    text += "" if partition["lag"] is None else f", lag {partition['lag']:,}"
    return text + f", {partition['skipped_rows']:,} skipped" * bool(partition["skipped_rows"])


def _ago(seconds: float | None) -> str:
    return "never" if seconds is None else f"{seconds:,.0f} s ago"
