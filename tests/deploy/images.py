"""Images made from Debian's packages and from wheels, so that no image registry is needed."""

import platform
import shutil
import sys
import tomllib
from pathlib import Path

from tests.deploy.sandbox import Sandbox
from tests.deploy.tools import DEPLOY, ROOT, require, run

BASE, OVERLAYD, PROMETHEUS = (f"localhost/{name}:test" for name in ("base", "overlayd", "prometheus"))
WITH_SOLVER = "localhost/overlayd:solver"
# Docker's format, because the OCI one has no health check.
BUILD = ["build", "--format=docker", "--pull=never", "--network=none"]
CACHE = ROOT / "build"
SLOW = 1200
# Laid out like Prometheus's own image, so that the compose file fits both.
PROMETHEUS_DOCKERFILE = f"""
FROM {BASE}
COPY prometheus /usr/bin/prometheus
RUN install -d -o nobody /prometheus
USER nobody
WORKDIR /prometheus
ENTRYPOINT ["/usr/bin/prometheus"]
"""


def build_images(sandbox: Sandbox, folder: Path) -> None:
    require("debootstrap", "apt-get", "prometheus")
    # The sandbox has no way out, so pip finds its wheels in a folder.
    settings = ["PATH=/usr/sbin:/usr/bin:/sbin:/bin", "PIP_NO_INDEX=1", "PIP_FIND_LINKS=/mnt"]
    sandbox.podman("import", *(f"--change=ENV {setting}" for setting in settings), _debian(folder), BASE)
    python = sandbox.podman("run", "--rm", "--network=none", BASE, "python3", "--version").split()[1]
    build = [*BUILD, f"--volume={_wheels(folder / 'wheels', python)}:/mnt:ro", f"--file={DEPLOY}/Dockerfile"]
    build.append(f"--build-arg=BASE_IMAGE={BASE}")
    sandbox.podman(*build, f"--tag={OVERLAYD}", ROOT, timeout=SLOW)
    sandbox.podman(*build, f"--tag={WITH_SOLVER}", "--build-arg=SOLVER=yes", ROOT, timeout=SLOW)
    context = folder / "prometheus"
    context.mkdir()
    shutil.copy(shutil.which("prometheus"), context)
    (context / "Dockerfile").write_text(PROMETHEUS_DOCKERFILE)
    sandbox.podman(*BUILD, f"--tag={PROMETHEUS}", context, timeout=SLOW)


def _debian(folder: Path) -> Path:
    """An archive of this machine's release, from the mirror that its apt uses. Kept for the next run."""
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    archive = CACHE / f"{release}.tar"
    if not archive.exists():
        mirrors = run("apt-get", "indextargets", "--format", "$(REPO_URI)", f"Codename: {release}").stdout
        mirror = [uri for uri in mirrors.split() if uri.startswith("http")][:1]
        tree, unfinished = folder / "debian", archive.with_suffix(".part")
        # Namespaces, so that an interrupted run leaves nothing mounted.
        debootstrap = ["unshare", "--mount", "--pid", "--fork", "--kill-child", "debootstrap"]
        packages = ["--variant=minbase", "--include=python3,python3-venv,wget"]
        # Downloads fail now and then, and a second run keeps what the first one fetched.
        for is_last in (False, False, True):
            done = run(*debootstrap, *packages, release, tree, *mirror, timeout=SLOW, check=is_last)
            if done.returncode == 0:
                break
        CACHE.mkdir(exist_ok=True)
        unwanted = ["./dev/*", "./var/cache/apt/*", "./var/lib/apt/lists/*", "./usr/share/doc/*"]
        run("tar", "-C", tree, *(f"--exclude={pattern}" for pattern in unwanted), "-cf", unfinished, ".")
        unfinished.replace(archive)
        shutil.rmtree(tree)
    return archive


def _wheels(folder: Path, python: str) -> Path:
    needs = run(sys.executable, DEPLOY / "image/requirements.py", "yes", cwd=ROOT).stdout.splitlines()
    needs += tomllib.loads((ROOT / "pyproject.toml").read_text())["build-system"]["requires"]
    options = ["--only-binary=:all:", f"--python-version={python}", f"--dest={folder}"]
    run(sys.executable, "-m", "pip", "download", *options, *needs, timeout=SLOW)
    return folder
