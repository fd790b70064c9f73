"""Statements. Each is evaluated, known to be harmless, or refused with its line."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from pmulab.errors import InputError
from pmulab.formats.limits import MAX_EXPRESSION_DEPTH
from pmulab.formats.matlab import matrices
from pmulab.formats.matlab.expressions import Evaluator, Value
from pmulab.formats.matlab.scanner import STATEMENT_ENDS, Scanner

_ONLY_PRINTS = {"disp", "display", "fprintf", "printf", "warning", "clc", "close", "format"}
_COPYING = 0.02
"""The effort of copying a number, where that of computing one is 1."""
_OPENS_BLOCK = {"if", "for", "parfor", "while", "switch", "try"}
_CLOSES_BLOCK = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction"}


class Script:
    """What a file leaves in its variables.

    `constants` are the functions that name columns, with their outputs in order. A struct's
    field that is not in `needed_fields` may hold anything, so long as nothing else reads it.
    """

    def __init__(
        self,
        text: str,
        file: Path,
        constants: Mapping[str, Mapping[str, int]],
        needed_fields: Collection[str],
    ) -> None:
        self._scanner = Scanner(text, file)
        self._evaluator = Evaluator(self._scanner)
        self._constants = constants
        self._needed_fields = needed_fields
        self._structs: set[str] = set()
        self.variables = self._evaluator.variables
        self.outputs: list[str] = []
        """As the function line names them."""
        self.row_lines: dict[str, list[int]] = {}
        """Of the matrices that still have the rows that were written out."""

    def run(self) -> None:
        if self._next_word() == "function":
            self._scanner.take()
            self.outputs = self._names() if self._scanner.accept("[") else [self._next_word()]
            self._scanner.skip_statement()
        open_ifs: list[int] = []
        while (word := self._next_word()) not in ("", "return", "function"):
            line = self._scanner.line
            try:
                with np.errstate(all="ignore"):
                    self._statement(word, open_ifs)
            except ValueError as error:
                raise self._scanner.refusal(str(error)) from None
            if len(open_ifs) > MAX_EXPRESSION_DEPTH:
                raise self._scanner.refusal("'if' is nested too deeply", line)
        if open_ifs and word != "return":
            raise self._scanner.refusal("this 'if' has no 'end'", open_ifs[-1])

    def _next_word(self) -> str:
        while self._scanner.accept("\n", ";", ","):
            pass
        return self._scanner.token.text

    def _statement(self, word: str, open_ifs: list[int]) -> None:
        scanner = self._scanner
        if word == "if":
            open_ifs.append(scanner.line)
            self._find_live_branch(open_ifs[-1])
        elif word in ("else", "elseif") and open_ifs:
            scanner.take()
            self._skip_branch(open_ifs[-1], until=_CLOSES_BLOCK)
        elif word in _CLOSES_BLOCK:
            scanner.take()
            del open_ifs[-1:]
        elif word == "define_constants":
            scanner.take()
            for names in self._constants.values():
                self.variables.update({name: matrices.as_matrix(n) for name, n in names.items()})
        elif word not in self.variables and (
            word in _ONLY_PRINTS or (word == "clear" and not self.variables)
        ):
            scanner.skip_statement(is_live=True)
        elif scanner.accept("["):
            self._name_columns()
        elif scanner.token.kind == "name" and word not in _OPENS_BLOCK:
            self._assign_or_set_aside(word)
        else:
            raise ValueError(f"a statement that starts with '{word[:40]}' is not evaluated")

    def _find_live_branch(self, line: int) -> None:
        while self._scanner.accept("if", "elseif"):
            condition = self._evaluator.value()
            if not isinstance(condition, np.ndarray) or np.isnan(condition).any():
                raise ValueError("the condition is not a known number")
            if condition.size and condition.all():
                return
            self._skip_branch(line, until={"else", "elseif", *_CLOSES_BLOCK})
        self._scanner.accept("else")

    def _skip_branch(self, line: int, until: set[str]) -> None:
        depth = 0
        while (word := self._next_word()) not in until or depth:
            if not word:
                raise self._scanner.refusal("this 'if' has no 'end'", line)
            depth += (word in _OPENS_BLOCK) - (word in _CLOSES_BLOCK)
            if not self._scanner.accept("else"):  # Another statement may follow on its line.
                self._scanner.skip_statement()

    def _names(self) -> list[str]:
        names = []
        while not self._scanner.accept("]"):
            if self._scanner.token.kind != "name" and self._scanner.token.text != "~":
                raise self._scanner.unexpected()
            names.append(self._scanner.take().text)
            self._scanner.accept(",")
        return names

    def _name_columns(self) -> None:
        """As in [PQ, PV, REF] = idx_bus, where it is the order that counts."""
        names = self._names()
        self._scanner.expect("=")
        function = self._scanner.token.text
        numbers = self._constants.get(function, {}).values()
        if len(names) > len(numbers):
            raise ValueError(f"{len(names)} outputs of '{function}' are not evaluated")
        self._scanner.take()
        if self._scanner.accept("("):
            self._scanner.expect(")")
        self.variables.update(zip(names, map(matrices.as_matrix, numbers), strict=False))

    def _assign_or_set_aside(self, name: str) -> None:
        start = self._scanner.token.start
        try:
            self.variables[name] = self._assigned(name)
        except (ValueError, InputError) as error:
            if "." not in name or name.split(".")[1] in self._needed_fields:
                raise
            reason = error if isinstance(error, InputError) else self._scanner.refusal(str(error))
            self.variables[name] = reason
            self._scanner.move_to(start)
            self._scanner.skip_statement(is_live=True)

    def _assigned(self, name: str) -> Value:
        scanner, evaluator = self._scanner, self._evaluator
        if "." in name and name.split(".")[1] in self._needed_fields and name.count(".") > 1:
            raise ValueError(f"'{name}' is not evaluated")
        if "." in name:
            self._structs.add(name.partition(".")[0])
        scanner.take()
        value: Value
        if scanner.accept("="):
            if name in self._structs:
                raise ValueError(f"replacing the whole of '{name}' is not evaluated")
            value = self._whole_value(name)
        elif scanner.token.text == "(":
            matrix = evaluator.spend(evaluator.matrix_named(name), _COPYING)
            subscripts = evaluator.subscripts(matrix)
            scanner.expect("=")
            deletes, part = scanner.token.text == "[", evaluator.expression()
            if deletes and part.shape == (0, 0):
                value = matrices.deleted(matrix, subscripts)
            else:
                value = evaluator.spend(matrices.assigned(matrix, subscripts, part), _COPYING)
            if len(value) != len(matrix):
                self.row_lines.pop(name, None)
        else:
            raise ValueError(f"the statement '{name[:40]} ...' is not evaluated")
        if scanner.token.text not in STATEMENT_ENDS:
            raise scanner.unexpected()
        return value

    def _whole_value(self, name: str) -> Value:
        scanner = self._scanner
        if "." not in name and name not in self.variables and scanner.accept("struct"):
            if scanner.accept("("):
                scanner.expect(")")
            return []
        value = self._evaluator.value()
        literal, lines = self._evaluator.literal
        self.row_lines[name] = lines if value is literal else []
        return value
