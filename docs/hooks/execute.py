"""Runs each worked example as a notebook, and puts the output of each block below it."""

import logging
import re
import sys
from html import escape
from tempfile import TemporaryDirectory

from jupyter_client import AsyncKernelManager
from mkdocs.structure.pages import Page
from nbclient import NotebookClient
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_notebook

_BLOCK = re.compile(r"^```python\n(.*?)^```$", re.S | re.M)
_log = logging.getLogger("mkdocs.hooks.execute")


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    name = page.file.src_uri
    if not name.startswith("worked/"):
        return markdown
    _log.info("Running %s", name)
    notebook = new_notebook(cells=[new_code_cell(code) for code in _BLOCK.findall(markdown)])
    with TemporaryDirectory() as folder:
        kernel = AsyncKernelManager(transport="ipc", ip=f"{folder}/kernel")
        kernel.kernel_spec.argv[0] = sys.executable
        client = NotebookClient(notebook, km=kernel, timeout=600, coalesce_streams=True)
        client.execute(cwd=folder, cleanup_kc=True)
    cells = iter(notebook.cells)
    return _BLOCK.sub(
        lambda block: block[0] + "".join(_shown(name, each) for each in next(cells).outputs),
        markdown,
    )


def _shown(page: str, output: NotebookNode) -> str:
    if output.get("name") == "stderr":  # a strict build fails on it
        _log.warning("%s warns: %s", page, output.text)
    data = output.get("data", {"text/plain": output.get("text", "")})
    if "image/png" in data:
        source = f"data:image/png;base64,{data['image/png'].strip()}"
        content = f'<img alt="The plot that the code above draws" src="{source}">'
    else:
        content = data.get("text/html", f"<pre>{escape(data['text/plain'])}</pre>")
    return f'\n\n<div class="output">{content}</div>' if content else ""
