"""The URDF of a plant."""

import tempfile
from pathlib import Path

import xacro

from twipr_description.plant import Plant, plant_text

XACRO = Path(__file__).parent / "urdf" / "twipr.urdf.xacro"


def urdf(plant: Plant, prefix: str = "") -> str:
    """Expand the xacro for `plant`, with `prefix` before every link and joint name."""
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        file.write(plant_text(plant))
        file.flush()
        document = xacro.process_file(str(XACRO), mappings={"plant": file.name, "prefix": prefix})
    # xacro's banner names the file by its full path, which every bag would then carry.
    for node in list(document.childNodes):
        if node.nodeType == node.COMMENT_NODE:
            document.removeChild(node)
    return str(document.toprettyxml(indent="  "))
