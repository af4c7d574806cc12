"""Serves a real chat model and a real embedding model on loopback, in OpenAI's format.

    python -m pip install -e ".[test]"
    micromamba create -y -p ./.venv-llama -c conda-forge "llama.cpp=*=cpu*"  # unless llama-server is on PATH
    python tools/local_model.py [--port 8080] [--embedding-port 8081]

The first start downloads the models. It prints the two addresses as a line of JSON.
SmolLM2-135M proves the wiring, not a judge's quality.
"""

import argparse
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
MODELS = ROOT / ".models"


def llama_server() -> str | None:
    return shutil.which("llama-server", path=f"{ROOT / '.venv-llama/bin'}{os.pathsep}{os.environ['PATH']}")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def is_ready(port: int) -> bool:
    with suppress(OSError):
        connection = HTTPConnection("127.0.0.1", port)
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    return False


@contextmanager
def served(file: Path, port: int, *options: str) -> Iterator[str]:
    """Gives the address once the model is loaded."""
    place = ["--host", "127.0.0.1", "--port", str(port)]
    command = [llama_server(), "--model", file, "--alias", file.stem, "--threads", "1", *place, *options]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sys.stderr) as server:
        try:
            while not is_ready(port):
                if server.poll() is not None:
                    sys.exit(f"llama-server could not serve {file.name}; its message is above.")
                time.sleep(0.05)
            yield f"http://127.0.0.1:{port}/v1"
        finally:
            server.kill()


def main() -> None:
    from model_files import CHAT, EMBEDDINGS, model_file

    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--port", type=int, default=0, help="of the chat model (default: a free one)")
    parser.add_argument("--embedding-port", type=int, default=0)
    parser.add_argument("--download", action="store_true", help="only get the models ready, as tests need")
    parser.add_argument(
        "--until-stdin-closes", action="store_true", help="end with the program that started it"
    )
    arguments = parser.parse_args()
    if not llama_server():
        sys.exit(f"llama-server is not installed.\n{__doc__}")
    chat_file, embeddings_file = model_file(CHAT, MODELS), model_file(EMBEDDINGS, MODELS)
    if arguments.download:
        return
    with (
        served(chat_file, arguments.port or free_port(), "--ctx-size", "8192") as chat,
        served(embeddings_file, arguments.embedding_port or free_port(), "--embeddings") as embeddings,
    ):
        print(json.dumps({"chat": chat, "embeddings": embeddings}), flush=True)
        sys.stdin.read() if arguments.until_stdin_closes else threading.Event().wait()


if __name__ == "__main__":
    main()
