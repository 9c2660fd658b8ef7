"""`socsweep verify`."""

import time
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from socsweep.analysis.report import as_html, sign_off
from socsweep.analysis.report.page import is_our_page
from socsweep.cli.commands.run import config_files, job_output, print_work, progress_bar
from socsweep.cli.terminal import NotMetError, check_output, print_verification
from socsweep.errors import SocsweepError
from socsweep.files import refuse_input, replacing
from socsweep.intervals import MET
from socsweep.store.identity import sha256
from socsweep.store.results import open_results
from socsweep.sweep.config.compose import plain_tree
from socsweep.sweep.config.schema import checked_config
from socsweep.sweep.config.tuned import warn_of_outdated
from socsweep.verification.result import frame_of
from socsweep.verification.run import budgets_of, space_of, verify_to_file


def main(raw: DictConfig) -> None:
    space = space_of(checked_config(plain_tree(raw)))
    config, budgets = space.plan.config, budgets_of(space.plan.config)
    warn_of_outdated(config_files(), config.preset)
    if config.dry_run:
        for label, budget in budgets.items():
            drawn = [*space.variables(label), *(["noise"] if space.seed_parts(label) else [])]
            print(f"{label}: at most {budget:,} runs, over {', '.join(drawn) or 'nothing'}")
        return
    frame = frame_of(space, budgets, tuple(HydraConfig.get().overrides.task))
    usual = Path("results") / f"verify-{sha256(frame.attrs['identity'])[:10]}.nc"
    output = job_output(raw, config, usual)
    if output.suffix.lower() == ".html" or not output.name:
        raise SocsweepError(
            f"output={output} must name the result, a .nc file. The page goes beside it."
        )
    page, inputs = output.with_suffix(".html"), [*space.plan.input_files, *config_files()]
    refuse_input(output, inputs)
    is_its_own = output.exists() and is_our_page(page)
    check_output(page, inputs, overwrite=config.overwrite or is_its_own, flag="overwrite=true")
    began = time.perf_counter()
    with progress_bar() as progress:
        verify_to_file(space, frame, output, progress)
    print_work(progress, time.perf_counter() - began, "verification")
    result = open_results(output)
    html = as_html(sign_off(result, output.stem, output.name))
    with replacing(page) as temporary:
        temporary.write_text(html, encoding="utf-8")
    print_verification(result)
    print(f"Result: {output}\nReport: {page}")
    if (result.verdict != MET).any():
        raise NotMetError
