//! The words that make an expression of their operands.

use pretty::DocAllocator;

use super::Decompiler;
use super::expr::{Doc, Expr, ExprForm, Openness, Tightness};
use super::statements::{Draft, SlotExprs, WrittenBlock};
use crate::code::spelling::is_word;
use crate::code::{
    Argument, BinaryOp, Branches, Builtin, BuiltinType, CallMode, CallShape, Constant, Entry, Function, Instr,
    ParamKind, SplicePart, Word,
};
use crate::syntax::{Operator, Precedence};

impl<'a> Decompiler<'a> {
    /// Takes the word's operands. `last` is the word before it.
    pub(super) fn operation(
        &mut self,
        word: &Word,
        last: Option<&Word>,
        frame: &mut SlotExprs<'a>,
        draft: &mut Draft<'a>,
    ) -> Expr<'a> {
        let takes = word.effect().unwrap_or_default().takes as usize;
        match word {
            Word::Func(function) => match function.name.as_deref().filter(|name| !is_word(name) && takes == 0) {
                Some(operator) => self.name(&format!("({operator})")),
                None => {
                    let captures = self.take_shared(takes, draft);
                    self.lambda(function, captures)
                }
            },
            Word::If(branches) => self.branches(branches, takes - 1, frame, draft),
            Word::Logic(op, block) => {
                let (left, right) = (self.pop(draft), self.body(block, frame, Vec::new()));
                self.infix(&Operator::Logic(*op), &[left, self.value(right)])
            }
            Word::Lazy(op, function) => {
                let mut operands = draft.take(takes);
                let right = self.lazy_part(function, &operands.split_off(1));
                let joined = self.infix(&Operator::Logic(*op), &[operands.remove(0), self.value(right)]);
                Expr { openness: Openness::Open, ..joined }
            }
            Word::Scope(block) => {
                let body = self.body(block, frame, Vec::new());
                Expr::of(self.text("fn() ") + self.braces(body) + "()", Tightness::Tight, &[])
            }
            Word::Invoke(shape) if shape.mode == CallMode::Feed => {
                let operands = self.take_shared(takes, draft);
                let callee = &operands[takes - 1];
                let (call, test) = (self.call(&operands, shape), self.is_callable(callee));
                self.conditional(&test, WrittenBlock::of(call), WrittenBlock::of(callee.clone()))
            }
            Word::Interpolate(_) => {
                // A string cannot hold a line end.
                let is_plain = |below| draft.top(below).is_none_or(|part| part.is_open() || !flat(part).contains('\n'));
                let parts = if (0..takes).all(is_plain) { draft.take(takes) } else { self.take_shared(takes, draft) };
                Expr::of(self.text(interpolation(&parts)), Tightness::Tight, &parts)
            }
            _ => self.combine(word, last, &draft.take(takes)),
        }
    }

    fn combine(&self, word: &Word, last: Option<&Word>, operands: &[Expr<'a>]) -> Expr<'a> {
        let tight = |doc| Expr::of(doc, Tightness::Tight, operands);
        let all = || operands.iter().map(Expr::whole);
        match (word, operands) {
            (Word::Literal(constant), _) => self.literal(constant),
            (Word::Placeholder(placeholder), _) => {
                let doc = self.text(placeholder.to_string());
                Expr { doc, tightness: Tightness::Tight, openness: Openness::Open, form: ExprForm::Placeholder }
            }
            (Word::Binary(op) | Word::Overloaded(op, _), _) => self.infix(&Operator::Binary(*op), operands),
            (Word::Compose, _) => self.infix(&Operator::Then, operands),
            (Word::Unary(op), [operand]) => {
                let doc = self.text(op.symbol()) + operand.at(Tightness::Operator(Precedence::Power));
                Expr::of(doc, Tightness::Operator(Precedence::Prefix), operands)
            }
            (Word::Index, [container, index]) => tight(container.at(Tightness::Tight) + index.whole().brackets()),
            (Word::Field(key), [record]) => self.field(record, key),
            (Word::Array(_), _) => tight(self.list("[", all(), "]")),
            (Word::Splice(elements), _) => {
                let dots = elements.iter().map(|element| if *element == SplicePart::Spread { "..." } else { "" });
                tight(self.list("[", dots.zip(all()).map(|(dots, item)| self.text(dots) + item), "]"))
            }
            (Word::Record(entries), _) => {
                let mut operands = all();
                let mut next = || operands.next().unwrap_or(self.arena.nil());
                let entry = |entry: &Entry| match entry {
                    Entry::Key(key) => self.key(key) + ": " + next(),
                    Entry::Computed => next().brackets() + ": " + next(),
                    Entry::Spread => self.text("...") + next(),
                };
                tight(self.list("{", entries.iter().map(entry), "}"))
            }
            (Word::Object(id, _), _) => {
                tight(self.text(&*self.names.types[id.0 as usize].name) + self.list("(", all(), ")"))
            }
            (word, [value]) if *word == Word::IS_CALLABLE => self.is_callable(value),
            (Word::Builtin(builtin, 2), _) if builtin.mask_op().is_some() => {
                self.infix(&Operator::Mask(*builtin), operands)
            }
            (Word::Builtin(builtin, _), _) => self.builtin(*builtin, operands),
            (Word::BuiltinValue(builtin), _) => self.name(builtin.name()),
            (Word::Def(id, 0), _) => self.name(self.names.def(*id)),
            (Word::Def(id, _), _) => tight(self.text(self.names.def(*id)) + self.list("(", all(), ")")),
            (Word::Apply(count), _) => self.call(operands, &CallShape::positional(*count as usize)),
            (Word::Invoke(shape), _) => match last {
                // Only between its operands does an operator fork.
                Some(Word::Def(id, 0)) if shape.arguments.contains(&Argument::Data) => {
                    let symbol = self.names.def(*id).trim_matches(['(', ')']);
                    self.infix(&Operator::User(symbol.into()), &operands[..2])
                }
                // Written as an argument there, a thunk would be passed. As a subject it lifts.
                Some(Word::Def(id, 0))
                    if self.names.takes_function_first(*id)
                        && operands[0].is_open()
                        && shape.arguments[0] == Argument::Positional =>
                {
                    let rest = CallShape { arguments: shape.arguments[1..].to_vec(), mode: shape.mode };
                    let tick = operands[0].at(Tightness::Tight) + " '" + self.call(&operands[1..], &rest).doc;
                    tight(tick.parens())
                }
                _ => self.call(operands, shape),
            },
            (Word::Seal, [thunk]) if thunk.is_open() => {
                let form =
                    if matches!(thunk.form, ExprForm::Placeholder) { ExprForm::Placeholder } else { ExprForm::Other };
                Expr { openness: Openness::Sealed, form, ..thunk.clone() }
            }
            // In source, a callable forks just by standing where it does.
            (Word::Seal | Word::Fork, [callable]) => callable.clone(),
            _ => tight(self.text(word.to_string()) + self.list("(", all(), ")")),
        }
    }

    pub(super) fn field(&self, record: &Expr<'a>, key: &str) -> Expr<'a> {
        let access = if is_word(key) { self.text(format!(".{key}")) } else { self.key(key).brackets() };
        Expr::of(record.at(Tightness::Tight) + access, Tightness::Tight, std::slice::from_ref(record))
    }

    fn is_callable(&self, value: &Expr<'a>) -> Expr<'a> {
        let type_name = Word::TYPE_NAME.as_builtin().expect("it calls a builtin");
        let sides = [self.builtin(type_name, std::slice::from_ref(value)), self.literal(&Constant::Str("fn".into()))];
        self.infix(&Operator::Binary(BinaryOp::Eq), &sides)
    }

    /// A call, or a pipeline once two array builtins follow each other.
    fn builtin(&self, builtin: Builtin, operands: &[Expr<'a>]) -> Expr<'a> {
        let argument = |(index, operand): (usize, &Expr<'a>)| {
            let seals = builtin.signature().param_for(index).is_some_and(|param| param.kind == ParamKind::Function);
            if seals && !matches!(operand.form, ExprForm::Placeholder) { operand.doc.clone() } else { operand.whole() }
        };
        let written: Vec<Doc> = operands.iter().enumerate().map(argument).collect();
        let name = self.text(builtin.name());
        let call = Expr::of(name.clone() + self.arguments(written.clone(), operands), Tightness::Tight, operands);
        let takes_array = builtin.declaration().params.first().is_some_and(|param| is_array(&param.ty));
        if !takes_array || call.is_open() {
            return call;
        }
        let Some((subject, others)) = operands.split_first() else { return call };
        let stage = if others.is_empty() { name } else { name + self.arguments(written[1..].to_vec(), others) };
        let (head, before, count) = match &subject.form {
            ExprForm::Stages(head, stages, count) => (head.clone(), stages.clone(), count + 1),
            _ => (subject.at(Tightness::Pipeline), self.arena.nil(), 1),
        };
        let stages = before + self.arena.line() + "|> " + stage;
        let form = ExprForm::Stages(head.clone(), stages.clone(), count);
        if count == 1 && (subject.is_atom() || others.is_empty()) {
            return Expr { form, ..call };
        }
        Expr { form, ..Expr::of((head + self.indent(stages)).group(), Tightness::Pipeline, &[]) }
    }

    /// The callee is the last operand.
    fn call(&self, operands: &[Expr<'a>], shape: &CallShape) -> Expr<'a> {
        let (callee, arguments) = operands.split_last().expect("a call has a callee");
        let argument = |(passing, value): (&Argument, &Expr<'a>)| match passing {
            Argument::Named(name) => self.text(format!("{name} = ")) + value.whole(),
            Argument::Spread => self.text("...") + value.whole(),
            Argument::Positional | Argument::Data => value.whole(),
        };
        let written = shape.arguments.iter().zip(arguments).map(argument).collect();
        let head =
            if callee.openness == Openness::Sealed { callee.doc.clone().parens() } else { callee.at(Tightness::Tight) };
        Expr::of(head + self.arguments(written, arguments), Tightness::Tight, operands)
    }

    fn branches(
        &mut self,
        branches: &Branches,
        takes: usize,
        frame: &mut SlotExprs<'a>,
        draft: &mut Draft<'a>,
    ) -> Expr<'a> {
        if let (Some(then), Some(otherwise)) = (lifted_branch(&branches[0]), lifted_branch(&branches[1]))
            && (0..=takes).any(|below| draft.top(below).is_some_and(Expr::is_open))
        {
            let (condition, variables) = (self.pop(draft), draft.take(takes));
            let (then, otherwise) = (self.lazy_part(then, &variables), self.lazy_part(otherwise, &variables));
            return Expr { openness: Openness::Open, ..self.conditional(&condition, then, otherwise) };
        }
        let mut operands = if takes == 0 { vec![self.pop(draft)] } else { self.take_shared(takes + 1, draft) };
        let condition = operands.remove(takes);
        let [then, otherwise] = branches.each_ref().map(|branch| self.body(branch, frame, operands.clone()));
        self.conditional(&condition, then, otherwise)
    }

    /// A branch or right side that runs when its thunk is called. A placeholder is an ordinary variable there.
    fn lazy_part(&mut self, function: &Function, variables: &[Expr<'a>]) -> WrittenBlock<'a> {
        let closed = |variable: &Expr<'a>| match variable.openness {
            Openness::Open => Expr { openness: Openness::Closed, form: ExprForm::Name("$".into()), ..variable.clone() },
            _ => variable.clone(),
        };
        let mut frame = SlotExprs { params: variables.iter().map(closed).collect(), ..SlotExprs::default() };
        self.body(&function.body, &mut frame, Vec::new())
    }
}

fn lifted_branch(branch: &[Instr]) -> Option<&Function> {
    match branch {
        [Instr { word: Word::Func(function), .. }, Instr { word: Word::Apply(_), .. }] => Some(function),
        _ => None,
    }
}

fn is_array(ty: &BuiltinType) -> bool {
    match ty {
        BuiltinType::Either(all) => all.iter().any(is_array),
        other => matches!(other, BuiltinType::Array(_)),
    }
}

fn flat(part: &Expr) -> String {
    part.whole().into_doc().pretty(usize::MAX / 2).to_string()
}

fn interpolation(parts: &[Expr]) -> String {
    let piece = |part: &Expr| match &part.form {
        ExprForm::Literal(text @ Constant::Str(_)) => {
            let quoted = text.to_string();
            quoted[1..quoted.len() - 1].to_owned()
        }
        _ => format!("\\({})", flat(part).replace('\n', "; ")),
    };
    format!("\"{}\"", parts.iter().map(piece).collect::<String>())
}
