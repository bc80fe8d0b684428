"""Substations' places, from CGMES's geographical profile.

pypowsybl's own reader of it leaves a version 3.0 model without its setpoints and its state.
"""

from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"


def add_positions(theirs: Any, profiles: list[bytes]) -> None:
    """Those in WGS 84. No calculation needs a place, so one that is unusable is passed over."""
    objects: dict[str, dict[str, str]] = {}
    for data in profiles:
        with suppress(ElementTree.ParseError):
            for element in () if b"<!DOCTYPE" in data else ElementTree.fromstring(data):
                key = _key(element.get(f"{_RDF}ID") or element.get(f"{_RDF}about", ""))
                objects.setdefault(key, {}).update(
                    (part.tag.rpartition("}")[2], part.get(f"{_RDF}resource") or part.text or "")
                    for part in element
                )
    stations, places = {_key(name): name for name in theirs.get_substations().index}, {}
    for point in objects.values():
        with suppress(KeyError, ValueError):
            location = objects[_key(point["PositionPoint.Location"])]
            system = objects[_key(location["Location.CoordinateSystem"])]
            x, y = (float(point[f"PositionPoint.{axis}Position"]) for axis in "xy")
            is_wgs84 = system["CoordinateSystem.crsUrn"].strip().endswith(":4326")
            if is_wgs84 and abs(x) <= 180 and abs(y) <= 90:
                places[stations[_key(location["Location.PowerSystemResources"])]] = x, y
    if places:
        east, north = map(list, zip(*places.values(), strict=True))
        theirs.create_extensions(
            "substationPosition", id=list(places), longitude=east, latitude=north
        )


def _key(reference: str) -> str:
    return reference.removeprefix("urn:uuid:").lstrip("#_")
