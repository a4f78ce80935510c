"""Fetching a data set's files. ``checksums/`` lists each as <owner>/<repository>/<commit>/<path>, with its SHA-256."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pooch
import requests
from requests.adapters import HTTPAdapter, Retry

from fmri_mediation.clock import Clock

_GITHUB = "https://raw.githubusercontent.com"
#: Seconds to wait for a connection, and then for each answer.
_PATIENCE = (4, 30)
_AT_ONCE = 4
#: A busy server is asked again, after as long as it says. pooch's own retries do not listen to that.
_RETRIES = Retry(4, connect=0, read=0, status_forcelist=(429, 502, 503, 504), backoff_factor=1, raise_on_status=False)


def _download(address: str, target: str, _: pooch.Pooch) -> None:
    with requests.Session() as session:
        session.mount(address, HTTPAdapter(max_retries=_RETRIES))
        answer = session.get(address, timeout=_PATIENCE)
    answer.raise_for_status()
    Path(target).write_bytes(answer.content)


def download(name: str, clock: Clock) -> list[Path]:
    """The files that are in the cache already, and unchanged, are not fetched again."""
    address = (os.environ.get("FMRI_MEDIATION_MIRROR") or _GITHUB).rstrip("/")
    cache = pooch.create(pooch.os_cache("fmri-mediation"), f"{address}/", env="FMRI_MEDIATION_DATA")
    cache.load_registry(Path(__file__).parent / "checksums" / f"{name}.txt")
    pooch.get_logger().setLevel("WARNING")

    def fetch(file: str) -> Path:
        resume = "What has arrived whole is kept, and the same command resumes."
        (cache.abspath / file).parent.mkdir(parents=True, exist_ok=True)  # pooch's own way fails between threads
        try:
            return Path(cache.fetch(file, downloader=_download))
        except (requests.ConnectionError, requests.Timeout) as error:
            raise ConnectionError(
                f"{address} cannot be reached. Check the network, or try `demo`, which downloads nothing. {resume}"
            ) from error
        except requests.HTTPError as error:
            raise ConnectionError(
                f"{error}. Try again later, or try `demo`, which downloads nothing. {resume}"
            ) from error
        except (requests.RequestException, ValueError) as error:
            raise ConnectionError(
                f"{address}/{file}: the download is cut off, or differs from its checksum, so it is refused. {resume}"
            ) from error

    files = []
    pool = ThreadPoolExecutor(_AT_ONCE)
    try:
        for file in pool.map(fetch, cache.registry_files):
            files.append(file)
            clock.tell("Downloading", len(files), len(cache.registry_files))
    finally:
        pool.shutdown(cancel_futures=True)
    return files
