"""Turns the PTX that NVRTC makes into C, with a statement for each instruction.

It knows the instructions that the product's kernels and CuPy's elementwise ones use, and refuses any other.
"""

import re
from typing import NamedTuple

_TYPE = re.compile(r"[busf]\d+|pred")
_OPERANDS = re.compile(r"\{[^}]*\}|\([^)]*\)|[^,\s]+")
_FUNCTION = re.compile(
    r"\.(func|entry)\s+(?:\(([^)]*)\))?\s*([\w$]+)\s*\(([^)]*)\)[^;{]*(?:;|\{(.*?)\n\}\n(?=\s*(?:\.(?:visible|weak|func|entry)|\Z)))",
    re.DOTALL,
)
_VARIABLE = re.compile(r"\.(?:align \d+ \.)?[busf](\d+)\s+(?:\.ptr[ .\w]*? \d+ )?([\w$]+)(?:\[(\d+)\])?")
_GLOBAL = re.compile(
    r"^\.(?:global|const) .*?\.[busf](\d+) ([\w$]+)(?:\[(\d+)\])?(?: = \{?([^;}]*))?", re.MULTILINE
)
_SPECIAL = {"tid": "threadIdx", "ctaid": "blockIdx", "ntid": "blockDim", "nctaid": "gridDim"}
_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "rem": "%", "and": "&", "or": "|", "xor": "^"}
_ON_FLOATS = {
    "abs": "fabs({})",
    "min": "fmin({}, {})",
    "max": "fmax({}, {})",
    "sqrt": "sqrt({})",
    "fma": "fma({}, {}, {})",
    "rcp": "1 / {}",
}
_ON_INTEGERS = {
    "popc": "__builtin_popcountll({})",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "abs": "{0} < 0 ? -{0} : {0}",
}
_ON_ANY = {"neg": "-{}", "not": "~{}", "prmt": "prmt({}, {}, {})"} | {
    name: f"{{}} {sign} {{}}" for name, sign in _INFIX.items()
}
_ROUNDINGS = {"rmi": "floor", "rpi": "ceil", "rzi": "trunc", "rni": "rint"}
_COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
# Any other modifier changes what an instruction does, so the method for that instruction must name it.
_HARMLESS = {"rn", "uni", "global", "local", "const", "param", "nc", "ftz"}


class Translation(NamedTuple):
    """`kernels` has the size of each one's parameters. In C, a kernel takes an array of their addresses."""

    source: str
    kernels: dict[str, list[int]]


def translate(ptx):
    ptx = re.sub(r"\s*//.*", "", ptx.rstrip("\0"))
    lines, kernels = ['#include "ptx.h"'], {}
    lines += [
        f"static char* const {name} = 0;" for name in re.findall(r"\.extern \.shared .* (\w+)\[\]", ptx)
    ]
    for bits, name, count, values in _GLOBAL.findall(ptx):
        lines.append(f"static uint{bits}_t {name}[{count or 1}] = {{{re.sub('0[df]', '0x', values) or 0}}};")
    for kind, result, name, parameters, body in _FUNCTION.findall(ptx):
        sizes = dict(map(_sized, _VARIABLE.findall(f"{result},{parameters}")))
        if kind == "entry":
            kernels[name] = list(sizes.values())
            lines.append(f"void {name}(void* const* arguments) {{")
            lines += [f"char* {own} = arguments[{place}];" for place, own in enumerate(sizes)]
        else:
            head = f"static void {name}({', '.join(f'char* {own}' for own in sizes)})"
            lines.append(head + (" {" if body else ";"))
        if body:
            lines += [*_statements(body, len(lines)), "}"]
    return Translation("\n".join(lines), kernels)


def _sized(variable):
    bits, name, count = variable
    return name, int(bits) // 8 * int(count or 1)


def _statements(body, first_place):
    for place, text in enumerate(body.split(";"), first_place):
        while opening := re.match(r"\s*([{}]|[\w$]+:)", text):
            yield opening[1] + ";"
            text = text[opening.end() :]
        if (text := text.strip()).startswith(".reg"):
            for name, count in re.findall(r"[\s,]%?(\w+)(?:<(\d+)>)?", text):
                yield f"Register {', '.join([f'{name}{n}' for n in range(int(count))] if count else [name])};"
        elif text.startswith((".local", ".param")):
            yield "_Alignas(16) char {}[{}];".format(*_sized(_VARIABLE.search(text).groups()))
        elif text and not text.startswith(".pragma"):
            guard, name, operands = re.fullmatch(r"(?:@(\S+)\s+)?(\S+)\s*(.*)", text, re.DOTALL).groups()
            statement = _Instruction(name, operands, place).statement()
            yield f"if ({_read(guard, 'pred')}) {{ {statement} }}" if guard else statement


def _read(operand, kind):
    if operand.startswith("!"):
        return "!" + _read(operand[1:], kind)
    if special := re.fullmatch(r"%(\w+)\.([xyz])", operand):
        return f"{_SPECIAL[special[1]]}.x" if special[2] == "x" else str(int(operand[1] == "n"))
    if re.match(r"-?\d", operand):
        bits = re.sub("^0[df]", "0x", operand).rstrip("U")
        return str(int(bits != "0")) if kind == "pred" else f"BITS({bits}ULL).{kind}"
    # A name with no % is a variable, which stands for its address.
    return f"{operand[1:]}.{kind}" if operand.startswith("%") else f"BITS((uint64_t){operand}).{kind}"


def _listed(operand):
    return re.findall(r"[^\s,{}()]+", operand)


class _Instruction:
    def __init__(self, name, operands, place):
        self.name, self.place, self.operands = name, place, _OPERANDS.findall(operands)
        self.operation, *words = name.split(".")
        self.kinds = [word.replace("b", "u") for word in words if _TYPE.fullmatch(word)]
        self.modifiers = {word for word in words if not _TYPE.fullmatch(word)} - _HARMLESS
        self.kind = self.kinds[-1] if self.kinds else "u64"
        self.bits = 8 if self.kind == "pred" else int(self.kind[1:])

    def statement(self):
        statement = getattr(self, f"_{self.operation}", self._arithmetic)()
        if self.modifiers:
            raise NotImplementedError(f"the PTX instruction {self.name}")
        return statement

    def has(self, *modifiers):
        """The first of them that it has, which then counts as understood."""
        found = next((own for own in modifiers if own in self.modifiers), None)
        self.modifiers.discard(found)
        return found

    def inputs(self):
        return [_read(operand, self.kind) for operand in self.operands[1:]]

    def assign(self, value, kind=None):
        return f"{_read(self.operands[0], kind or self.kind)} = {value};"

    def address(self, operand):
        base, _, offset = operand.strip("[]").partition("+")
        start = f"SHARED + {_read(base, 'u32')}" if self.has("shared") else _read(base, "u64")
        return f"{start} + ({offset or 0})"

    def _arithmetic(self):
        forms = _ON_ANY | (_ON_FLOATS if self.kind[0] == "f" else _ON_INTEGERS)
        if self.operation not in forms:
            raise NotImplementedError(f"the PTX instruction {self.name}")
        form = "!{}" if self.name == "not.pred" else forms[self.operation]
        return self.assign(form.format(*self.inputs()))

    def _mul(self):
        if not (part := self.has("lo", "hi", "wide")):
            return self._arithmetic()
        kind = f"{self.kind[0]}{2 * self.bits}" if part == "wide" else self.kind
        product = "({}__int128){} * {}".format("unsigned " * (kind[0] == "u"), *self.inputs())
        addend = _read(self.operands[3], kind) if self.operation == "mad" else 0
        return self.assign(f"({product} >> {self.bits * (part == 'hi')}) + {addend}", kind)

    _mad = _mul

    def _shl(self):
        count, sign = _read(self.operands[2], "u32"), "<<" if self.operation == "shl" else ">>"
        return self.assign(f"(__int128){self.inputs()[0]} {sign} ({count} < 64 ? {count} : 64)")

    _shr = _shl

    def _mov(self):
        target, source = map(_listed, self.operands)
        if len(target) == len(source):
            return self.assign(*self.inputs())
        width = self.bits // max(len(target), len(source))
        if len(source) > 1:
            parts = (f"(uint64_t){_read(own, f'u{width}')} << {width * n}" for n, own in enumerate(source))
            return self.assign(" | ".join(parts))
        whole = _read(source[0], self.kind)
        parts = ((own.lstrip("%"), width * n) for n, own in enumerate(target) if own != "_")
        return " ".join(f"{name}.u{width} = {whole} >> {shift};" for name, shift in parts)

    def _cvt(self):
        kind, (value,) = self.kinds[0], self.inputs()
        value = f"{_ROUNDINGS.get(self.has(*_ROUNDINGS), '')}({value})"
        return self.assign(f"to_{kind}({value})" if self.kind[0] == "f" != kind[0] else value, kind)

    def _cvta(self):
        sign = "-" if self.has("to") else "+"
        return self.assign(self.inputs()[0] + f" {sign} SHARED" * bool(self.has("shared")))

    def _ld(self):
        # A narrow value is extended to fill its register.
        wide = f"{self.kind[0]}64" if self.kind[0] != "f" else self.kind
        return self._access(*self.operands, lambda name, memory: f"{_read(name, wide)} = {memory};")

    def _st(self):
        return self._access(
            *self.operands[::-1], lambda name, memory: f"{memory} = {_read(name, self.kind)};"
        )

    def _access(self, registers, address, move):
        self.has("v2", "v4")
        names, size = _listed(registers), self.bits // 8
        moves = (
            move(name, f"AT(at + {size * n}).{self.kind}") for n, name in enumerate(names) if name != "_"
        )
        return (
            f"{{ uint64_t at = {self.address(address)}; CHECK(at, {size * len(names)}); {' '.join(moves)} }}"
        )

    def _atom(self):
        memory = f"AT({self.address(self.operands[1])}).{self.kind}"
        result = (_ON_ANY | _ON_INTEGERS)[self.has("add", "max")].format(
            "old", _read(self.operands[2], self.kind)
        )
        return f"{{ __auto_type old = {memory}; {memory} = {result}; {self.assign('old')} }}"

    def _setp(self):
        first, second = self.inputs()
        test = self.has(*_COMPARISONS, *(f"{own}u" for own in _COMPARISONS), "nan", "num")
        unordered = f"isunordered({first}, {second})" if self.kind[0] == "f" else "0"
        if test in ("nan", "num"):
            return self.assign("!" * (test == "num") + unordered, "pred")
        return self.assign(
            f"{unordered} ? {int(len(test) > 2)} : {first} {_COMPARISONS[test[:2]]} {second}", "pred"
        )

    def _selp(self):
        return self.assign("{} ? {} : {}".format(_read(self.operands[3], "pred"), *self.inputs()))

    def _bar(self):
        if self.has("red") and self.has("or"):
            return self.assign(f"barrier({_read(self.operands[-1], 'pred')}, {self.place})")
        self.has("sync")
        return f"barrier(0, {self.place});"

    def _bra(self):
        return f"goto {self.operands[0]};"

    def _call(self):
        *result, name, arguments = self.operands
        return f"{name}({', '.join(_listed(' '.join([*result, arguments])))});"

    def _ret(self):
        return "return;"
