"""Run one notebook alone: in an empty folder, on one thread, with this Python."""

import os
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbformat import NotebookNode

THREADS = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"]


def run(notebook: NotebookNode, inputs: Mapping[str, bytes], timeout: int) -> float:
    """Fill in the notebook's outputs, with only `inputs` beside it; return the seconds taken."""
    environment = {
        **{name: value for name, value in os.environ.items() if name != "MPLBACKEND"},
        **dict.fromkeys(THREADS, "1"),
        "COBIPHIK_BUILDING_BOOK": "1",
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]),
    }
    with TemporaryDirectory() as folder, TemporaryDirectory() as sockets:
        for name, content in inputs.items():
            Path(folder, name).write_bytes(content)
        # With no kernel folders to search, "python3" can only be the Python that runs the build.
        manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        if os.name == "posix":  # kernels that start together would race for TCP ports
            manager.transport, manager.ip = "ipc", str(Path(sockets, "kernel"))
        client = NotebookClient(
            notebook, manager, timeout=timeout, startup_timeout=180, record_timing=False
        )
        client.extra_arguments = ["--log-level=CRITICAL"]  # else it may log its own shutdown
        start = time.perf_counter()
        client.execute(cwd=folder, env=environment, cleanup_kc=True)
        return time.perf_counter() - start
