//! Writes stack code.

#![deny(clippy::wildcard_enum_match_arm)]

use std::fmt::{self, Display, Write};

use super::layout::{Page, Room};
use super::{BARE_WORDS, HEADER, PARAM_KINDS, VERSION, usual_count};
use crate::code::spelling::{spelling_of, write_key, write_quoted};
use crate::code::{
    Argument, Block, CallMode, CallShape, Constant, Def, DefId, Dialect, Entry, Fallback, Frame, Function, Need, Param,
    ParamKind, Placeholder, Program, Signature, SplicePart, Text, Type, TypeDecl, TypeId, UnaryOp, Word,
};
use crate::deep;

/// A whole file: the version, the dialect, the declarations and `main`.
pub fn listing(program: &Program) -> String {
    laid_out(program, |printer| printer.program(program))
}

/// The same, but plain arithmetic, which means the same in both dialects, stands alone.
pub fn short_listing(program: &Program) -> String {
    let is_plain = |word: &Word| {
        matches!(word, Word::Literal(Constant::Int(_) | Constant::Float(_) | Constant::Bool(_)))
            || matches!(word, Word::Placeholder(_) | Word::Binary(_) | Word::Unary(_) | Word::Seal)
    };
    let declares = !(program.types.is_empty() && program.defs.is_empty() && program.globals.is_empty());
    if declares || !program.main.iter().all(|instr| is_plain(&instr.word)) {
        return listing(program);
    }
    laid_out(program, |printer| printer.words(&program.main))
}

/// `main`, after the functions that it names itself. It is for reading, not for reading back.
pub fn excerpt_listing(program: &Program) -> String {
    let mut named = std::collections::BTreeSet::new();
    crate::code::walk::each_word(&program.main, |word| {
        if let Word::Def(id, _) = word {
            named.insert(*id);
        }
    });
    laid_out(program, |printer| {
        for id in named {
            write!(printer.page, ".def {} ", id.0)?;
            printer.def(program.def(id))?;
            printer.page.new_line()?;
        }
        printer.words(&program.main)
    })
}

/// One function, as its declaration shows it, with the names that `program` gives.
pub fn function_listing(function: &Function, program: &Program) -> String {
    laid_out(program, |printer| printer.declared_function(function))
}

/// The words of one block, likewise.
pub fn block_listing(block: &Block, program: &Program) -> String {
    laid_out(program, |printer| printer.words(block))
}

fn laid_out(program: &Program, print: impl FnOnce(&mut CodePrinter) -> fmt::Result) -> String {
    let mut text = String::new();
    print(&mut CodePrinter { page: Page::many_lines(&mut text), names: Some(program) })
        .expect("a string takes any text");
    text + "\n"
}

impl Display for Word {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        CodePrinter { page: Page::one_line(f), names: None }.word(self)
    }
}

/// The words on one line, without brackets.
impl Display for Block {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        CodePrinter { page: Page::one_line(f), names: None }.words(self)
    }
}

impl Display for Placeholder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Placeholder::Next => f.write_str("$"),
            Placeholder::Numbered(index) => write!(f, "${index}"),
            Placeholder::Range(from, to) => write!(f, "${from}..{to}"),
            Placeholder::From(from) => write!(f, "${from}.."),
            Placeholder::Rest => f.write_str("$..."),
        }
    }
}

struct CodePrinter<'a> {
    page: Page<'a>,
    names: Option<&'a Program>,
}

impl CodePrinter<'_> {
    fn program(&mut self, program: &Program) -> fmt::Result {
        write!(self.page, "{HEADER}{VERSION}")?;
        if program.dialect == Dialect::Regular {
            self.page.new_line()?;
            self.text(".regular")?;
        }
        for (number, declaration) in program.types.iter().enumerate() {
            self.page.new_line()?;
            self.type_declaration(number, declaration)?;
        }
        for (number, name) in program.globals.iter().enumerate() {
            self.page.new_line()?;
            write!(self.page, ".global {number} {}", spelled(name))?;
        }
        for (number, def) in program.defs.iter().enumerate() {
            self.blank_line()?;
            write!(self.page, ".def {number} ")?;
            self.def(def)?;
        }
        self.blank_line()?;
        self.words(&program.main)
    }

    fn blank_line(&mut self) -> fmt::Result {
        self.page.new_line()?;
        self.page.new_line()
    }

    fn type_declaration(&mut self, number: usize, declaration: &TypeDecl) -> fmt::Result {
        write!(self.page, ".type {number} {}", spelled(&declaration.name))?;
        if let Some(fields) = &declaration.fields {
            self.list("", fields, Self::name)?;
        }
        if let Some(supertype) = declaration.supertype {
            write!(self.page, " <: {}", self.type_id(supertype))?;
        }
        Ok(())
    }

    fn def(&mut self, def: &Def) -> fmt::Result {
        match def {
            Def::Function(function) => self.declared_function(function),
            Def::Overloads(set) => {
                write!(self.page, "overloads {}", spelled(&set.name))?;
                self.list("", &set.versions, |printer, id| printer.text(&printer.def_id(*id)))?;
                let Some(fallback) = set.fallback else { return Ok(()) };
                self.text(" else ")?;
                self.word(&match fallback {
                    Fallback::Def(id) => Word::Def(id, 0),
                    Fallback::Builtin(builtin) => Word::BuiltinValue(builtin),
                })
            }
            Def::Host { name, signature, index, pure } => {
                write!(self.page, "host {index} {}", if *pure { "pure " } else { "" })?;
                self.header(Some(name), signature)
            }
        }
    }

    fn declared_function(&mut self, function: &Function) -> fmt::Result {
        self.header(function.name.as_ref(), &function.signature)?;
        if function.captures != 0 {
            write!(self.page, " captures {}", function.captures)?;
        }
        if function.retc != 1 {
            write!(self.page, " leaves {}", function.retc)?;
        }
        self.text(" ")?;
        self.block(&function.body)
    }

    /// `[…], argc, retc)`, with a header for `argc` and a count of captures where they say more.
    fn function_operands(&mut self, function: &Function) -> fmt::Result {
        self.block(&function.body)?;
        self.text(", ")?;
        let Signature { params, required, rest, exact, result, .. } = &function.signature;
        let is_count = params.len() == *required as usize && params.iter().all(|param| *param == Param::default());
        if is_count && !rest && !exact && result.is_none() && function.name.is_none() {
            write!(self.page, "{required}")?;
        } else {
            self.header(function.name.as_ref(), &function.signature)?;
        }
        match function.captures {
            0 => write!(self.page, ", {})", function.retc),
            captures => write!(self.page, ", {}, {captures})", function.retc),
        }
    }

    fn header(&mut self, name: Option<&Text>, signature: &Signature) -> fmt::Result {
        self.text(if signature.exact { "exact fn" } else { "fn" })?;
        if let Some(name) = name {
            write!(self.page, " {}", spelled(name))?;
        }
        self.list("", signature.params.iter().enumerate(), |printer, (index, param)| {
            printer.text(if signature.need(index) == Need::Rest { "..." } else { "" })?;
            if param.kind != ParamKind::of_type(param.ty.as_deref()) {
                write!(printer.page, "{} ", spelling_of(&PARAM_KINDS, &param.kind))?;
            }
            match &param.name {
                Some(name) => printer.name(name)?,
                None => printer.text("_")?,
            }
            printer.text(if signature.is_optional(index) { "?" } else { "" })?;
            printer.annotation(param.ty.as_deref())
        })?;
        self.annotation(signature.result.as_ref())
    }

    fn annotation(&mut self, ty: Option<&Type>) -> fmt::Result {
        let Some(ty) = ty else { return Ok(()) };
        write!(self.page, ": {}", ty.written_with(&|id| self.type_id(id)))
    }

    fn block(&mut self, block: &Block) -> fmt::Result {
        self.text("[")?;
        if self.fits(|trial| trial.words(block)) {
            let breaks = std::mem::replace(&mut self.page.breaks, false);
            deep(|| self.words(block))?;
            self.page.breaks = breaks;
        } else {
            self.page.indent()?;
            deep(|| self.words(block))?;
            self.page.outdent()?;
        }
        self.text("]")
    }

    /// Fills each line, and ends it where a statement of the source would end.
    fn words(&mut self, block: &Block) -> fmt::Result {
        for (index, instr) in block.iter().enumerate() {
            if let Some(previous) = block[..index].last() {
                let ends_line = matches!(previous.word, Word::SetLocal(_) | Word::SetGlobal(_) | Word::Discard);
                let fits = self.fits(|trial| trial.text(" ").and_then(|()| trial.word(&instr.word)));
                if fits && !(ends_line && self.page.breaks) { self.text(" ")? } else { self.page.new_line()? }
            }
            self.word(&instr.word)?;
        }
        Ok(())
    }

    fn fits(&self, print: impl FnOnce(&mut CodePrinter) -> fmt::Result) -> bool {
        !self.page.breaks
            || print(&mut CodePrinter { page: Page::one_line(&mut Room(self.page.room())), names: self.names }).is_ok()
    }

    fn word(&mut self, word: &Word) -> fmt::Result {
        match word {
            Word::Literal(constant) => write!(self.page, "{constant}"),
            Word::Placeholder(placeholder) => write!(self.page, "{placeholder}"),
            Word::Arg(Frame::Params, index) => write!(self.page, "arg({index})"),
            Word::Arg(Frame::Captures, index) => write!(self.page, "arg(1, {index})"),
            Word::Arg(Frame::Globals, index) => write!(self.page, "arg(2, {})", self.global(*index)),
            Word::Shared(index) => write!(self.page, "shared({index})"),
            Word::SharedFrom(index) => write!(self.page, "shared({index}..)"),
            Word::Local(index) => write!(self.page, "local({index})"),
            Word::SetLocal(index) => write!(self.page, "set_local({index})"),
            Word::SetGlobal(id) => write!(self.page, "set_global({})", self.global(id.0)),
            Word::Binary(op) => self.text(op.word()),
            Word::Unary(op) => self.text(op.word()),
            Word::Overloaded(op, id) => write!(self.page, "extended({}, {})", op.word(), self.def_id(*id)),
            Word::Builtin(builtin, count) => {
                self.text(builtin.name())?;
                let is_bare = *count == usual_count(*builtin) && builtin.name() != UnaryOp::Neg.word();
                if is_bare { Ok(()) } else { write!(self.page, "({count})") }
            }
            Word::Field(name) => self.list("field", [name], Self::name),
            Word::Interpolate(count) => write!(self.page, "interpolate({count})"),
            Word::Array(count) => write!(self.page, "array({count})"),
            Word::Splice(elements) => self.list("splice", &**elements, |printer, element| match element {
                SplicePart::One => printer.text("_"),
                SplicePart::Spread => printer.text("..."),
            }),
            Word::Record(entries) => self.list("record", &**entries, |printer, entry| match entry {
                Entry::Key(key) => printer.name(key),
                Entry::Computed => printer.text("[]"),
                Entry::Spread => printer.text("..."),
            }),
            Word::Object(id, count) => write!(self.page, "object({}, {count})", self.type_id(*id)),
            Word::Unpack(count) => write!(self.page, "unpack({count})"),
            Word::UnpackRest(count) => write!(self.page, "unpack_rest({count})"),
            Word::UnpackFields(names) => self.list("unpack_fields", &**names, Self::name),
            Word::Check(check) => self.list("check", [check], |printer, check| {
                printer.name(&check.name)?;
                printer.annotation(Some(&check.ty))
            }),
            Word::If(branches) => self.list("if", &**branches, Self::block),
            Word::Logic(op, block) => self.list(op.word(), [block], Self::block),
            Word::Scope(block) => self.list("scope", [block], Self::block),
            Word::Func(function) => {
                self.text("func(")?;
                self.function_operands(function)
            }
            Word::Def(id, 0) => write!(self.page, "def({})", self.def_id(*id)),
            Word::Def(id, captures) => write!(self.page, "def({}, {captures})", self.def_id(*id)),
            Word::BuiltinValue(builtin) => write!(self.page, "builtin({})", builtin.name()),
            Word::Apply(count) => write!(self.page, "apply({count})"),
            Word::Invoke(shape) => self.invoke(shape),
            Word::Thunk(thunk) => {
                self.text("thunk(")?;
                self.block(&thunk.block)?;
                write!(self.page, ", {}, {}", thunk.argc, thunk.retc)?;
                if !thunk.captures.is_empty() {
                    write!(self.page, ", {}", Constant::Array(thunk.captures.clone().into()))?;
                }
                self.text(")")
            }
            Word::Lazy(op, function) => {
                write!(self.page, "lazy({}, ", op.word())?;
                self.function_operands(function)
            }
            Word::Fused(fused) => {
                self.text(if fused.pure { "fused(pure, " } else { "fused(guess, " })?;
                self.function_operands(&fused.function)
            }
            Word::Rest | Word::Dup | Word::Drop | Word::Swap | Word::Over | Word::Rot | Word::Index | Word::Out => {
                self.text(spelling_of(&BARE_WORDS, word))
            }
            Word::Discard | Word::Return | Word::Compose | Word::Call | Word::Cat | Word::Seal | Word::Fork => {
                self.text(spelling_of(&BARE_WORDS, word))
            }
        }
    }

    fn invoke(&mut self, shape: &CallShape) -> fmt::Result {
        let word = match shape.mode {
            CallMode::Plain => "invoke",
            CallMode::Feed => "feed",
        };
        if shape.arguments.iter().all(|argument| *argument == Argument::Positional) {
            return write!(self.page, "{word}({})", shape.arguments.len());
        }
        self.list(word, &shape.arguments, |printer, argument| match argument {
            Argument::Positional => printer.text("_"),
            Argument::Data => printer.text("data"),
            Argument::Spread => printer.text("..."),
            Argument::Named(name) => write!(printer.page, "{} = _", spelled(name)),
        })
    }

    fn global(&self, index: u32) -> String {
        reference(self.names.and_then(|program| program.globals.get(index as usize)), index)
    }

    fn def_id(&self, id: DefId) -> String {
        reference(self.names.and_then(|program| program.defs.get(id.0 as usize)?.name()), id.0)
    }

    fn type_id(&self, id: TypeId) -> String {
        reference(self.names.and_then(|program| Some(&program.types.get(id.0 as usize)?.name)), id.0)
    }

    fn name(&mut self, name: &Text) -> fmt::Result {
        write!(self.page, "{}", spelled(name))
    }

    /// `word(a, b)`
    fn list<T>(
        &mut self,
        word: &str,
        items: impl IntoIterator<Item = T>,
        mut print: impl FnMut(&mut Self, T) -> fmt::Result,
    ) -> fmt::Result {
        write!(self.page, "{word}(")?;
        for (index, item) in items.into_iter().enumerate() {
            self.text(if index == 0 { "" } else { ", " })?;
            print(self, item)?;
        }
        self.text(")")
    }

    fn text(&mut self, text: &str) -> fmt::Result {
        self.page.write_str(text)
    }
}

fn spelled(name: &str) -> impl Display {
    // A bare `_` stands for no name.
    fmt::from_fn(move |f| if name == "_" { write_quoted(f, name) } else { write_key(f, name) })
}

/// `area@3`, or just `3`.
fn reference(name: Option<&Text>, number: u32) -> String {
    name.map_or_else(|| number.to_string(), |name| format!("{}@{number}", spelled(name)))
}
