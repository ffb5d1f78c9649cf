"""The helper functions and constant tables of one header. Only those that are used are written."""

import textwrap
from string import Template

from lagflow.blocks.symbolic.operations import MIX_INCREMENT, MIX_STEPS, Array

from .cost import BYTES
from .text import WIDTH, literal

_MIXING = "\n".join(f"    word = (word ^ (word >> {shift})) * UINT64_C({factor:#x});" for shift, factor in MIX_STEPS)
ROUTINES = {
    "copy": """
static inline void $name($real *to, const $real *from, long count)
{
    for (long i = 0; i < count; ++i) to[i] = from[i];
}""",
    "multiply": """
static inline void $name($real *to, const $real *a, const $real *b, long rows, long inner, long columns)
{
    for (long i = 0; i < rows; ++i)
        for (long j = 0; j < columns; ++j) {
            $real sum = 0;
            for (long k = 0; k < inner; ++k) sum += a[i * inner + k] * b[k * columns + j];
            to[i * columns + j] = sum;
        }
}""",
    "largest": """
/* NaN entries are passed over. */
static inline $real $name(const $real *a, long count)
{
    $real best = a[0];
    for (long i = 1; i < count; ++i)
        if (a[i] > best || isnan(best)) best = a[i];
    return best;
}""",
    "index": """
/* The whole part of a number, brought within 0 to last. */
static inline long $name($real position, long last)
{
    return position > 0 ? (position < ($real)last ? (long)position : last) : 0;
}""",
    "any_infinite": """
static inline int $name(const $real *a, long count)
{
    for (long i = 0; i < count; ++i)
        if (isinf(a[i])) return 1;
    return 0;
}""",
    "all_finite": """
static inline int $name(const $real *a, long count)
{
    for (long i = 0; i < count; ++i)
        if (!isfinite(a[i])) return 0;
    return 1;
}""",
    "quotient": """
/* Rounded down, for a positive divisor. Most targets divide 32 bits far quicker than 64. */
static inline $real $name(int64_t a, int64_t b)
{
    if (a >= 0 && (a | b) >> 31 == 0) return ($real)((uint32_t)a / (uint32_t)b);
    return ($real)(a / b - (a % b < 0));
}""",
    "key": """
static inline int64_t $name($real seed)
{
    return seed > ($real)INT64_MIN && seed < -($real)INT64_MIN ? (int64_t)seed : INT64_MIN;
}""",
    "hash": f"""
/* Stir a key into a word, by the finaliser of SplitMix64. Noise depends on its keys alone, so it needs no state. */
static inline uint64_t $name(uint64_t word, int64_t key)
{{
    word ^= (uint64_t)key;
    word += UINT64_C({MIX_INCREMENT:#x});
{_MIXING}
    return word;
}}""",
    "uniform": """
static inline $real $name(uint64_t word)
{
    return ($real)(word >> 11 | 1) / ($real)(INT64_C(1) << 53);
}""",
}


class Library:
    def __init__(self, prefix: str, real: str) -> None:
        self.prefix, self.real = prefix, real
        self._routines: dict[str, str] = {}
        self._tables: dict[tuple[str, bytes], tuple[str, Array]] = {}

    def routine(self, job: str, kind: str | None = None) -> str:
        """The name of a helper function, by default for the header's own kind of number."""
        name = f"{self.prefix}_{job}" + ("" if kind in (None, self.real) else f"_{kind}")
        self._routines.setdefault(name, Template(ROUTINES[job]).substitute(name=name, real=kind or self.real))
        return name

    def table(self, data: Array, kind: str) -> str:
        return self._tables.setdefault((kind, data.tobytes()), (f"{self.prefix}_table{len(self._tables)}", data))[0]

    def table_bytes(self) -> int:
        return sum(BYTES[kind] * data.size for (kind, _), (_, data) in self._tables.items())

    def lines(self) -> list[str]:
        lines = []
        for (kind, _), (name, data) in self._tables.items():
            start = f"static const {kind} {name}[{data.size}] = {{"
            entries = ", ".join(literal(entry, kind) for entry in data.ravel().tolist())
            if len(start + entries) <= WIDTH:
                lines.append(f"{start}{entries}}};")
            else:
                lines += [
                    start,
                    *(f"    {line}" for line in textwrap.wrap(entries, WIDTH, break_on_hyphens=False)),
                    "};",
                ]
        return lines + [line for text in self._routines.values() for line in text.split("\n")]
