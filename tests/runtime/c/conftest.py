import itertools
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import lagflow as lf

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Wshadow", "-Wconversion", "-Wdouble-promotion"]
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
CORTEX_M4F = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "--specs=nosys.specs"]
TARGETS = {"arm": ["arm-none-eabi-gcc", *CORTEX_M4F, "-Os"], "avr": ["avr-gcc", "-mmcu=atmega2560", "-Os"]}

DRIVER = """
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
{includes}

#define RUN(P, CALL) {{ \\
    P##_state *s = malloc(sizeof *s); \\
    P##_inputs *in = calloc(count, sizeof *in); \\
    P##_outputs *out = calloc(count, sizeof *out); \\
    void *records = NULL; \\
    int status; \\
    memset(s, 0xff, sizeof *s); \\
    P##_init(s); \\
    s->step = atoll(argv[3]); \\
    if (sizeof *in > 1 && fread(in, sizeof *in, count, stdin) != count) return 1; \\
    status = CALL; \\
    fprintf(stderr, "%d %lld %s", status, (long long)s->step, P##_message(status)); \\
    fwrite(out, sizeof *out, count, stdout); \\
    free(s), free(in), free(out), free(records); \\
}}

int main(int argc, char **argv)
{{
    const size_t count = argc == 4 ? (size_t)atol(argv[2]) : 0;
{calls}
    return 0;
}}
"""


class Exported:
    """One diagram within a compiled program."""

    def __init__(self, program, number, text):
        self.program, self.number, self.text = program, number, text
        kind = re.search(r"typedef (float|double|int16|int32)", text)[1]
        self.dtype = np.dtype({"float": "float32"}.get(kind, kind))

    def sizes(self, struct):
        body = re.search(rf"typedef struct {{([^}}]*)}} d{self.number}_{struct};", self.text)[1]
        return {name: int(size) for size, name in re.findall(r"\[(\d+)\]; +/\* (.*): ", body)}

    def run(self, count, start=0, **inputs):
        """The outputs by name, each with a flat row for each step. It sets ``status``, ``step`` and ``message``."""
        given = [np.reshape(inputs[name], (count, size)) for name, size in self.sizes("inputs").items()]
        data = np.hstack([np.empty((count, 0)), *given]).astype(self.dtype).tobytes()
        done = subprocess.run([self.program, *map(str, (self.number, count, start))], input=data, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        status, step, self.message = done.stderr.decode().split(" ", 2)
        self.status, self.step, sizes = int(status), int(step), self.sizes("outputs")
        rows = np.frombuffer(done.stdout, self.dtype).reshape(count, sum(sizes.values()))
        return dict(zip(sizes, np.hsplit(rows, np.cumsum(list(sizes.values()))[:-1]), strict=True))


@pytest.fixture(scope="session")
def tool():
    """Run a compiler or one of its tools, and give what it prints."""

    def run(name, *arguments):
        if not shutil.which(name):
            (pytest.fail if os.environ.get("LAGFLOW_NEEDS_COMPILERS") else pytest.skip)(f"needs {name}")
        done = subprocess.run([name, *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[:3000]
        return done.stdout

    return run


@pytest.fixture(scope="session")
def gcc(tool):
    """Build a program with warnings as errors: for this machine, or else for one of the ``TARGETS``."""

    def compile_c(source, *flags, target=None):
        program, (compiler, *machine) = source.with_suffix(""), TARGETS.get(target, ["gcc"])
        tool(compiler, *STRICT, *machine, *flags, source, "-o", program, "-lm")
        return program

    return compile_c


@pytest.fixture(scope="session")
def build(compiled, tmp_path_factory):
    """Compile diagrams into one program, with warnings as errors and sanitizers."""
    serial = itertools.count()

    def build(*diagrams, flags=SANITIZERS, **options):
        folder = tmp_path_factory.mktemp(f"c{next(serial)}")
        texts = [lf.export_c(each, folder / f"d{i}.h", force=True, **options) for i, each in enumerate(diagrams)]
        return compiled(folder, texts, flags)

    return build


@pytest.fixture(scope="session")
def compiled(gcc):
    """The same, for the headers d0.h, d1.h and so on, which are in the folder already."""

    def compiled(folder, texts, flags=SANITIZERS):
        calls = []
        for i, text in enumerate(texts):
            records = f"records = calloc(count, sizeof(d{i}_record)), " * (f"}} d{i}_record;" in text)
            calls.append(f"    if (atoi(argv[1]) == {i}) RUN(d{i}, d{i}_run(s, in, out, {records}count))")
        includes = "\n".join(f'#include "d{i}.h"' for i in [*range(len(texts)), 0])
        (folder / "main.c").write_text(DRIVER.format(includes=includes, calls="\n".join(calls)))
        program = gcc(folder / "main.c", *flags)
        return [Exported(program, i, text) for i, text in enumerate(texts)]

    return compiled
