"""Reads the kernels' machine code, to see that their inner loops are vectorised. Knows x86-64 and AArch64."""

import re
from typing import Any

_PACKED = re.compile(r"\bv?(?:fn?m(?:add|sub)\d+|mul|add|sub|div)ps\b|\bf(?:ml[as]|mul|add|sub|div)\b.*\.4s")
_SCALAR = re.compile(
    r"\bv?(?:fn?m(?:add|sub)\d+|mul|add|sub|div)ss\b|\bf(?:n?madd|n?msub|mul|add|sub|div)\s+s\d"
)
_LABEL = re.compile(r"^(\.?LBB\w+):")
_JUMP = re.compile(r"^\s+(?:j\w+|b\.\w+|[ct]bn?z)\s.*?(\.?LBB\w+)")


def assembly(kernel: Any) -> str:
    """Of a kernel that has run. Cached machine code cannot be inspected, but its optimised source is kept."""
    library = kernel.overloads[kernel.signatures[0]].library
    return str(library.codegen._tm.emit_assembly(library._get_module_for_linking().clone()))


def inner_loops(code: str) -> list[tuple[int, int]]:
    """(vector, scalar) single-precision arithmetic instructions, for each innermost loop that has any."""
    lines, seen, loops = code.splitlines(), {}, []
    for number, line in enumerate(lines):
        if label := _LABEL.match(line):
            seen[label[1]] = number
        elif (jump := _JUMP.match(line)) and jump[1] in seen:
            body = "\n".join(lines[seen[jump[1]] : number])
            loops.append((len(_PACKED.findall(body)), len(_SCALAR.findall(body))))
            # A loop around this one is not innermost.
            seen.clear()
    return [loop for loop in loops if any(loop)]
