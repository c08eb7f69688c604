"""The closed grammar of formulas. It takes R's notation for models, and refuses all else.

formulas   = formula {(";" | ",") formula}
formula    = parameter "~" ["-"] summand {("+" | "-") summand}
summand    = term | "1" | "0" | "(" "1" "|" grouping ")"
grouping   = name {(":" | "/") name}
term       = crossing {"*" crossing}
crossing   = part {":" part}
part       = variable | "(" term {("+" | "-") term} ")" ["^" whole number]
variable   = name | function "(" arithmetic {"," setting} ")"
"""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from spatialcr import limits
from spatialcr.study.names import term_name

_TOKEN = re.compile(r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>[^\W\d][\w.]{0,63})|\S")
DEEPEST = 20


@dataclass(frozen=True)
class Token:
    """A number, a name, a sign or the end. ``place`` counts characters from 1."""

    kind: str
    text: str
    place: int


class Tokens:
    """A text, and how far it has been read."""

    def __init__(self, text: str) -> None:
        self.text, self.position, self._depth = text, 0, 0
        self.all = [Token(one.lastgroup or "sign", one[0], one.start() + 1) for one in _TOKEN.finditer(text)]
        self.all += [Token("end", "", len(text) + 1)] * 2

    @property
    def next(self) -> Token:
        """The first that is not taken yet."""
        return self.all[self.position]

    @property
    def after_next(self) -> Token:
        """The one after that."""
        return self.all[self.position + 1]

    def fault(self, problem: str, token: Token | None = None) -> ValueError:
        """An error that shows where a token is, by default the next."""
        place = (token or self.next).place
        before, after = self.text[: place - 1][-30:], self.text[place - 1 :][:20]
        return ValueError(f'at character {place}, "{before}>>>{after}": {problem.rstrip(".")}')

    def take(self) -> Token:
        """The next token."""
        self.position += 1
        return self.all[self.position - 1]

    def accept(self, *signs: str) -> str:
        """Take the next token if it is one of the signs."""
        return self.take().text if self.next.text in signs else ""

    def open(self) -> bool:
        """Take an opening bracket, if one is next."""
        if not self.accept("("):
            return False
        self._depth += 1
        if self._depth > DEEPEST:
            raise self.fault(f"brackets go at most {DEEPEST} deep")
        return True

    def close(self) -> None:
        """Take the closing bracket that must be next."""
        if not self.accept(")"):
            raise self.fault('a ")" is needed here')
        self._depth -= 1

    def whole_number(self) -> int:
        """Take the count that must be next."""
        if not (self.next.kind == "number" and self.next.text.isdecimal()):
            raise self.fault("a whole number is needed here")
        if not 0 < int(self.next.text) <= limits.SECR_COEFFICIENTS:
            raise self.fault(f"the number must be from 1 to {limits.SECR_COEFFICIENTS}")
        return int(self.take().text)


ELEMENTWISE = ("I", "log", "sqrt", "scale")
"""The functions that turn a number into a number, and so may be nested."""

SETTINGS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(ELEMENTWISE, ()),
    "factor": (),
    "poly": ("degree", "raw"),
    "ns": ("df",),
    "bs": ("df", "degree"),
    "s": ("k", "fx"),
    "cyclic": ("k",),
}
"""Every function, and the settings that may follow its argument."""


@dataclass(frozen=True)
class Name:
    """A covariate. ``place`` counts the characters of its formula from 1."""

    text: str
    place: int = field(default=0, compare=False)

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Number:
    """A constant."""

    value: float

    def __str__(self) -> str:
        return f"{self.value:.15g}"


@dataclass(frozen=True)
class Arithmetic:
    """One of + - * / ^ between two operands; or a minus sign or brackets, "(", on one."""

    operator: str
    arguments: tuple[Expression, ...]

    def __str__(self) -> str:
        if len(self.arguments) == 1:
            return f"({self.arguments[0]})" if self.operator == "(" else f"-{self.arguments[0]}"
        between = self.operator if self.operator in "/^" else f" {self.operator} "
        return between.join(map(str, self.arguments))


@dataclass(frozen=True)
class Call:
    """A function. ``written`` has its settings as the user gave them, since R names coefficients so."""

    function: str
    arguments: tuple[Expression, ...]
    settings: tuple[tuple[str, int], ...] = ()
    written: tuple[str, ...] = field(default=(), compare=False)

    def __str__(self) -> str:
        return f"{self.function}({', '.join([*map(str, self.arguments), *self.written])})"

    def setting(self, name: str, default: int) -> int:
        """One of the settings."""
        return dict(self.settings).get(name, default)

    @property
    def degree(self) -> int:
        """Of a polynomial, or of a B-spline's pieces."""
        return self.setting("degree", 1 if self.function == "poly" else 3)

    @property
    def width(self) -> int:
        """How many columns it makes of a number. The defaults are R's."""
        if self.function == "poly":
            return self.degree
        if self.function == "cyclic":
            return 2 * self.setting("k", 1)
        if self.function == "s":
            return self.setting("k", 10 if len(self.arguments) == 1 else 30) - 1
        return self.setting("df", self.degree if self.function == "bs" else 1)


Expression = Name | Number | Arithmetic | Call


def walk(expression: Expression) -> Iterator[Expression]:
    """An expression, and all those within it."""
    yield expression
    if isinstance(expression, Arithmetic | Call):
        for argument in expression.arguments:
            yield from walk(argument)


def names_in(expression: Expression) -> list[Name]:
    """The covariates that it uses, each once."""
    return list(dict.fromkeys(part for part in walk(expression) if isinstance(part, Name)))


Term = tuple[Expression, ...]
"""The variables whose product it is."""

CAPITALISED = ("T", "B", "Bk", "Session")
"""The only names whose case matters."""

_OTHER_SPELLINGS = {"d": "D", "lambda0": "g0"}
_ELSEWHERE = {
    "D": " Here density has no formula, since it follows from each session's catch.",
    **dict.fromkeys(("phi", "f", "lambda"), " Survival and recruitment are fitted by the operation survival."),
}
_SWITCHES = {"TRUE": 1, "T": 1, "FALSE": 0, "F": 0}


@dataclass(frozen=True)
class Formula:
    """The right side of a formula: its terms, in R's order. ``text`` is how to show it.

    Each of the ``random`` terms has an intercept for every combination of its names' values.
    """

    terms: tuple[Term, ...] = ()
    has_intercept: bool = True
    text: str = field(default="1", compare=False)
    random: tuple[tuple[Name, ...], ...] = ()

    @property
    def names(self) -> list[Name]:
        """The covariates of its fixed terms, each once."""
        return list(dict.fromkeys(name for term in self.terms for variable in term for name in names_in(variable)))

    @property
    def is_plain(self) -> bool:
        """Whether it is just names joined by +."""
        are_names = all(len(term) == 1 and isinstance(term[0], Name) for term in self.terms)
        return self.has_intercept and are_names and not self.random

    def with_random(self, names: Sequence[str]) -> Formula:
        """With one more random term."""
        text = written(names) if self.text == "1" else f"{self.text} + {written(names)}"
        return replace(self, text=text, random=(*self.random, tuple(map(Name, names))))


def written(names: Sequence[str]) -> str:
    """A random term, as a formula has it."""
    return f"(1 | {':'.join(names)})"


def sum_of(*names: str) -> Formula:
    """The formula that adds some names."""
    return Formula(tuple((Name(name),) for name in names), text=" + ".join(names) or "1")


def nearest(word: str, known: Iterable[str]) -> str:
    """A sentence that suggests the known word most like another, or ""."""
    by_lower_case = {one.casefold(): one for one in known}
    found = difflib.get_close_matches(word.casefold(), by_lower_case, n=1)
    return f' The nearest is "{by_lower_case[found[0]]}".' if found else ""


class _Variables:
    """Reads a name or a function, and the arithmetic within it."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens

    def variable(self, is_nested: bool = False) -> Expression:
        tokens = self.tokens
        if tokens.next.kind != "name":
            raise tokens.fault("a name is needed here" + ("" if is_nested else ". Arithmetic goes inside I()"))
        if tokens.after_next.text == "(":
            return self._call(ELEMENTWISE if is_nested else tuple(SETTINGS))
        token = tokens.take()
        return Name(token.text if token.text in CAPITALISED else term_name(token.text) or token.text, token.place)

    def _call(self, allowed: tuple[str, ...]) -> Call:
        tokens = self.tokens
        token = tokens.take()
        function = token.text.removeprefix("as.")
        if function not in allowed:
            hint = nearest(function, allowed)
            raise tokens.fault(f'"{function}" is no function here.{hint} There are {", ".join(allowed)}', token)
        tokens.open()
        arguments = [self._sum()]
        if function == "s" and tokens.next.text == "," and not self._is_setting(tokens.position + 1):
            tokens.take()
            arguments.append(self._sum())
        if not all(names_in(argument) for argument in arguments):
            raise tokens.fault(f"{function}() needs a covariate", token)
        if function == "factor" and not isinstance(arguments[0], Name):
            raise tokens.fault("factor() takes one name", token)
        settings, written = self._settings(function)
        tokens.close()
        call = Call(function, tuple(arguments), tuple(sorted(settings.items())), written)
        least = {"bs": call.degree, "s": len(arguments) + 1}.get(function, 1)
        if call.width < least:
            raise tokens.fault(f"{SETTINGS[function][0]} must be at least {least + (function == 's')}", token)
        return call

    def _is_setting(self, position: int) -> bool:
        return self.tokens.all[position].kind == "number" or self.tokens.all[position + 1].text == "="

    def _settings(self, function: str) -> tuple[dict[str, int], tuple[str, ...]]:
        """Only the first setting may go without its name."""
        tokens, known = self.tokens, SETTINGS[function]
        settings: dict[str, int] = {}
        written = []
        while tokens.accept(","):
            is_named = tokens.after_next.text == "="
            name = tokens.next.text if is_named else next(iter(known), "")
            if name not in known or name in settings:
                rule = f"takes {' and '.join(known)}, once" if known else "takes one argument"
                raise tokens.fault(f"{function}() {rule}")
            if is_named:
                tokens.position += 2
            written.append(f"{name} = {tokens.next.text}" if is_named else tokens.next.text)
            if name not in ("raw", "fx"):
                settings[name] = tokens.whole_number()
            elif tokens.next.text not in _SWITCHES:
                raise tokens.fault("TRUE or FALSE is needed here")
            elif name == "fx" and not _SWITCHES[tokens.next.text]:
                raise tokens.fault("a spline here has a fixed size, so fx can only be TRUE")
            else:
                settings[name] = _SWITCHES[tokens.take().text]
        return settings, tuple(written)

    def _sum(self) -> Expression:
        left = self._product()
        for _ in range(DEEPEST):
            if not (sign := self.tokens.accept("+", "-")):
                break
            left = Arithmetic(sign, (left, self._product()))
        return left

    def _product(self) -> Expression:
        left = self._power()
        for _ in range(DEEPEST):
            if not (sign := self.tokens.accept("*", "/")):
                break
            left = Arithmetic(sign, (left, self._power()))
        return left

    def _power(self) -> Expression:
        is_negative = self.tokens.accept("-")
        value = self._operand()
        if self.tokens.accept("^"):
            exponent = Arithmetic("-", (self._operand(),)) if self.tokens.accept("-") else self._operand()
            value = Arithmetic("^", (value, exponent))
        return Arithmetic("-", (value,)) if is_negative else value

    def _operand(self) -> Expression:
        tokens = self.tokens
        if tokens.next.kind == "number":
            if not math.isfinite(float(tokens.next.text)):
                raise tokens.fault("the number is too large")
            return Number(float(tokens.take().text))
        if tokens.open():
            inner = self._sum()
            tokens.close()
            return Arithmetic("(", (inner,))
        return self.variable(is_nested=True)


_Terms = list[frozenset[int]]
"""Each term as the numbers of its variables."""


class _RightSide:
    """Reads one formula, expanding its terms as it goes."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens, self.has_intercept = tokens, True
        self.variables: dict[Expression, int] = {}
        self.random: dict[frozenset[Name], tuple[Name, ...]] = {}

    def formula(self, may_be_empty: bool) -> Formula:
        first = self.tokens.position
        variables_of = sorted(self._sum(is_outermost=True), key=len)
        every = list(self.variables)
        terms = tuple(tuple(every[number] for number in sorted(term)) for term in variables_of)
        if not terms and not self.has_intercept and not may_be_empty:
            raise self.tokens.fault("nothing is left in the formula")
        text = _spaced(self.tokens.all[first : self.tokens.position])
        formula = Formula(terms, self.has_intercept, text, tuple(self.random.values()))
        return Formula(terms, text=" + ".join(str(term[0]) for term in terms) or "1") if formula.is_plain else formula

    def _within_limit(self, terms: _Terms) -> _Terms:
        distinct = list(dict.fromkeys(terms))
        if len(distinct) > limits.SECR_COEFFICIENTS:
            raise self.tokens.fault(f"the formula expands to over {limits.SECR_COEFFICIENTS} terms, which is the limit")
        return distinct

    def _sum(self, is_outermost: bool = False) -> _Terms:
        tokens = self.tokens
        terms: _Terms = []
        sign = tokens.accept("-") or "+"
        while sign:
            if is_outermost and (constant := tokens.accept("0", "1")):
                self.has_intercept = (constant == "1") == (sign == "+")
            elif is_outermost and sign == "+" and self._is_at_a_random_term():
                self._random_term()
            elif sign == "+":
                terms = self._within_limit(terms + self._term())
            else:
                dropped = self._term()
                terms = [term for term in terms if term not in dropped]
            sign = tokens.accept("+", "-")
        return terms

    def _is_at_a_random_term(self) -> bool:
        """Whether a bracket opens here that has a bar before any other bracket."""
        ahead = (token.text for token in self.tokens.all[self.tokens.position + 1 :])
        return self.tokens.next.text == "(" and next((text for text in ahead if text in ("(", ")", "|")), "") == "|"

    def _random_term(self) -> None:
        """As in lme4, (1 | site/grid) stands for (1 | site) + (1 | site:grid)."""
        tokens = self.tokens
        tokens.open()
        if not (tokens.accept("1") and tokens.accept("|")):
            raise tokens.fault("only an intercept can be random, as in (1 | grid)")
        names: list[Name] = []
        sign = ":"
        while sign:
            if tokens.after_next.text == "(":
                raise tokens.fault("a name is needed here. Its values are taken as levels, even if they are numbers")
            names += names_in(_Variables(tokens).variable(is_nested=True))
            sign = tokens.accept(":", "/")
            if sign != ":":
                self.random.setdefault(frozenset(names), tuple(dict.fromkeys(names)))
        if len(self.random) > limits.RANDOM_TERMS:
            raise tokens.fault(f"a formula has at most {limits.RANDOM_TERMS} random terms")
        tokens.close()

    def _crossed(self, left: _Terms, right: _Terms) -> _Terms:
        return self._within_limit([one | other for one in left for other in right])

    def _term(self) -> _Terms:
        terms = self._crossing()
        while self.tokens.accept("*"):
            right = self._crossing()
            terms = self._within_limit(terms + right + self._crossed(terms, right))
        return terms

    def _crossing(self) -> _Terms:
        terms = self._part()
        while self.tokens.accept(":"):
            terms = self._crossed(terms, self._part())
        return terms

    def _part(self) -> _Terms:
        tokens = self.tokens
        if self._is_at_a_random_term():
            raise tokens.fault("a random term can only be added to the rest, as in habitat + (1 | grid)")
        if not tokens.open():
            variable = _Variables(tokens).variable()
            if tokens.next.text in ("^", "/"):
                raise tokens.fault(f"arithmetic goes inside I(), as in I({variable}{tokens.next.text}2)")
            return [frozenset([self.variables.setdefault(variable, len(self.variables))])]
        inner = terms = self._sum()
        tokens.close()
        if tokens.accept("^"):
            for _ in range(min(tokens.whole_number(), len(inner), len(self.variables)) - 1):
                terms = self._crossed(terms, inner)
        return terms


def _spaced(tokens: list[Token]) -> str:
    """Some tokens with R's usual spacing."""
    text = ""
    for token in tokens:
        follows_a_value = text[-1:] not in ("", " ", "(", "^", "/")
        if token.text in ("+", "-", "*", "=", "|") and follows_a_value:
            text += f" {token.text} "
        else:
            text += ", " if token.text == "," else token.text
    return text


def _parameter(tokens: Tokens, parameters: Sequence[str]) -> str:
    """The one whose formula starts here."""
    word = tokens.next.text.casefold()
    parameter = _OTHER_SPELLINGS.get(word, word)
    if parameter in parameters and tokens.after_next.text == "~":
        return parameter
    hint = "" if parameter in parameters else _ELSEWHERE.get(parameter) or nearest(word, parameters)
    *others, last = (f'"{one} ~"' for one in parameters)
    raise tokens.fault(f"a formula starts with {', '.join(others)} or {last}.{hint}")


_WITH_RANDOM_TERMS = ("D", "phi", "f", "lambda")


def parse(text: str, parameters: Sequence[str]) -> dict[str, Formula]:
    """Each parameter's formula. Raises ValueError, which points at the place, for anything outside the grammar.

    >>> [":".join(map(str, term)) for term in parse("g0 ~ b * T - T", ["g0"])["g0"].terms]
    ['b', 'b:T']
    """
    if len(text) > limits.SECR_FORMULA_CHARACTERS:
        raise ValueError(f"a model has at most {limits.SECR_FORMULA_CHARACTERS} characters")
    tokens = Tokens(text.rstrip(" ;,"))
    formulas: dict[str, Formula] = {}
    while tokens.accept(";", ","):
        pass
    while True:
        parameter = _parameter(tokens, parameters)
        if parameter in formulas:
            raise tokens.fault("a model has one formula for each parameter. Give each model apart to compare them")
        start = tokens.next
        tokens.position += 2
        formulas[parameter] = _RightSide(tokens).formula(may_be_empty=parameter == "pmix")
        if formulas[parameter].random and parameter not in _WITH_RANDOM_TERMS:
            able = ", ".join(one for one in parameters if one in _WITH_RANDOM_TERMS)
            raise tokens.fault(f"only {able} can have random terms", start)
        if tokens.next.kind == "end":
            return formulas
        if not tokens.accept(";", ","):
            is_bare = tokens.next.text == "|"
            raise tokens.fault(
                "a random term goes in brackets, as in (1 | grid)" if is_bare else "one of + - * : is needed here"
            )
