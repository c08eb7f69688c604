"""``spatialcr worker``: one operation after another in one process, for the QGIS plugin. It ends with its input.

Each line that it reads is a JSON object: ``operation``, ``inputs``, ``out`` and perhaps ``only_layer``. It answers with
lines of ``progress``, the ``document`` and, once the files are written, ``done``. A ``refused`` may end that early.
"""

from __future__ import annotations

import json
import os
import sys
from pathlib import Path
from typing import Any, TextIO

from spatialcr.arrays import collect_garbage_seldom
from spatialcr.errors import InputError
from spatialcr.operations.catalogue import OPERATIONS
from spatialcr.write.geopackage import write_layer


def _answer(request: dict[str, Any], replies: TextIO) -> None:
    def say(**reply: Any) -> None:
        print(json.dumps(reply, allow_nan=False), file=replies, flush=True)

    def progress(fraction: float, message: str) -> None:
        say(progress=fraction, message=message)

    out, only_layer = request["out"], request.get("only_layer")
    try:
        with OPERATIONS[request["operation"]].delivering(request["inputs"], progress, "label", out) as outcome:
            say(document=outcome.to_dict())
            outcome.progress(0.0, "Writing the result")
            if only_layer and outcome.exit_status == 0:
                write_layer(outcome.layer(only_layer), Path(out) / "result.gpkg", only_layer)
            elif out and outcome.exit_status != 2:
                outcome.write(out)
    except InputError as error:
        say(refused=[finding.to_dict() for finding in error.findings])
    else:
        say(done=True)


def serve() -> None:
    """Answer each line. Whatever a library prints goes to standard error, so that it cannot pass for a reply."""
    collect_garbage_seldom()
    with os.fdopen(os.dup(1), "w", encoding="ascii") as replies:
        os.dup2(2, 1)
        for line in sys.stdin:
            _answer(json.loads(line), replies)
