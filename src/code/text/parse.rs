//! Reads stack code. Whether the words add up, and the numbers name anything, is the verifier's to say.

use std::sync::Arc;

use super::scanner::{Parsed, Scanner};
use super::{BARE_WORDS, HEADER, PARAM_KINDS, VERSION, usual_count};
use crate::code::{
    Argument, BinaryOp, Block, Builtin, CallMode, CallShape, Check, Constant, Def, DefId, Dialect, Entry, Fallback,
    Frame, Function, Fused, GlobalId, Instr, LogicOp, Overloads, Param, ParamKind, Placeholder, Program, Signature,
    SplicePart, Text, ThunkLiteral, Type, TypeDecl, TypeId, UnaryOp, Word, with_tail_calls,
};
use crate::deep;
use crate::diagnostic::{ErrorKind, Fault};
use crate::source::SourceFile;

/// A `.stk` file. Each word gets its place in the file.
pub fn parse_program(file: &SourceFile) -> Result<Program, Fault> {
    CodeParser::new(&file.text, Some(file)).program()
}

/// Words that have no place in any file.
pub fn parse_block(text: &str) -> Result<Block, Fault> {
    CodeParser::new(text, None).words(None)
}

/// How deep brackets may nest in what people write.
const MAX_NESTING: usize = 1000;

/// The same for compiled code, where a chain of `else if` or `??` nests as deep as it is long.
const MAX_REGULAR_NESTING: usize = 250_000;

/// How many parameters and arguments a file may give by count, beyond one for each of its bytes.
const MAX_COUNTED: usize = 1 << 22;

struct CodeParser<'a> {
    text: Scanner<'a>,
    depth: usize,
    max_depth: usize,
    /// A count such as that of `invoke(3)` takes memory in proportion, so all of them share an allowance.
    allowance: usize,
}

impl<'a> CodeParser<'a> {
    fn new(text: &'a str, file: Option<&'a SourceFile>) -> Self {
        CodeParser {
            text: Scanner::new(text, file),
            depth: 0,
            max_depth: MAX_NESTING,
            allowance: MAX_COUNTED + text.len(),
        }
    }

    fn program(mut self) -> Parsed<Program> {
        self.version()?;
        let mut program = Program { dialect: Dialect::Free, ..Program::default() };
        while self.text.eat(".") {
            self.declaration(&mut program)?;
        }
        program.main = self.words(None)?;
        Ok(program)
    }

    fn version(&self) -> Parsed<()> {
        let mut header = self.text;
        if !header.raw.eat_if(HEADER) {
            return Ok(());
        }
        let version = header.raw.eat_until('\n').trim();
        if version.parse().is_ok_and(|version: u64| version <= VERSION) {
            return Ok(());
        }
        let message = format!("this stack code has format {version}, but this Dollop reads only up to {VERSION}");
        Err(header.error(ErrorKind::Stack, 0, message).help("compile its source again, or install a newer Dollop"))
    }

    fn declaration(&mut self, program: &mut Program) -> Parsed<()> {
        if self.text.keyword("regular") {
            program.dialect = Dialect::Regular;
            self.max_depth = MAX_REGULAR_NESTING;
        } else if self.text.keyword("global") {
            self.next_number(program.globals.len())?;
            program.globals.push(self.text.name()?);
        } else if self.text.keyword("type") {
            self.next_number(program.types.len())?;
            let name = self.text.name()?;
            let fields = self.text.raw.eat_if("(").then(|| self.text.list(")", Scanner::name)).transpose()?;
            let supertype = self.text.eat("<:").then(|| self.text.reference()).transpose()?.map(TypeId);
            program.types.push(TypeDecl { name, supertype, fields });
        } else if self.text.keyword("def") {
            self.next_number(program.defs.len())?;
            program.defs.push(self.def()?);
        } else {
            return Err(self.text.expected("`regular`, `type`, `global` or `def`"));
        }
        Ok(())
    }

    fn next_number(&mut self, wanted: usize) -> Parsed<()> {
        let start = self.text.start();
        if self.text.count::<usize>()? == wanted {
            return Ok(());
        }
        Err(self.text.error(ErrorKind::Stack, start, format!("declarations go in order, so this is number {wanted}")))
    }

    fn def(&mut self) -> Parsed<Def> {
        if self.text.keyword("overloads") {
            let name = self.text.name()?;
            self.text.expect("(")?;
            let versions = self.text.list(")", |text| text.reference().map(DefId))?;
            let fallback = self.text.keyword("else").then(|| self.fallback()).transpose()?;
            Ok(Def::Overloads(Arc::new(Overloads { name, versions, fallback })))
        } else if self.text.keyword("host") {
            let (index, pure) = (self.text.count()?, self.text.keyword("pure"));
            let (name, signature) = self.header()?;
            Ok(Def::Host { name: name.unwrap_or_default(), signature: Arc::new(signature), index, pure })
        } else {
            Ok(Def::Function(Arc::new(self.declared_function()?)))
        }
    }

    fn fallback(&mut self) -> Parsed<Fallback> {
        let before = self.text;
        match self.instr()?.word {
            Word::Def(id, 0) => Ok(Fallback::Def(id)),
            Word::BuiltinValue(builtin) => Ok(Fallback::Builtin(builtin)),
            _ => Err(before.expected("`def(…)` or `builtin(…)`")),
        }
    }

    fn declared_function(&mut self) -> Parsed<Function> {
        let start = self.text.start();
        let (name, signature) = self.header()?;
        let place = self.text.span_from(start).into();
        let captures = if self.text.keyword("captures") { self.text.count()? } else { 0 };
        let retc = if self.text.keyword("leaves") { self.text.count()? } else { 1 };
        Ok(Function { name, signature, captures, retc, body: with_tail_calls(&self.block()?), place })
    }

    /// `[…], argc, retc` and perhaps a count of captures, in the word that began at `start`.
    fn function_operands(&mut self, start: usize) -> Parsed<Arc<Function>> {
        let place = self.text.span_from(start).into();
        let body = with_tail_calls(&self.block()?);
        self.text.expect(",")?;
        let (name, signature) =
            if self.text.at_digit() { (None, Signature::plain(self.allowed_count()?)) } else { self.header()? };
        let retc = self.next_count()?;
        let captures = self.optional_count()?.unwrap_or(0);
        Ok(Arc::new(Function { name, signature, captures, retc, body, place }))
    }

    fn header(&mut self) -> Parsed<(Option<Text>, Signature)> {
        let mut signature = Signature { exact: self.text.keyword("exact"), ..Signature::default() };
        if !self.text.keyword("fn") {
            return Err(self.text.expected("a count of parameters, or `fn(…)`"));
        }
        let name = self.text.at_name().then(|| self.text.name()).transpose()?;
        self.text.expect("(")?;
        self.text.list(")", |text| param(text, &mut signature))?;
        signature.result = annotation(&mut self.text)?;
        Ok((name, signature))
    }

    fn block(&mut self) -> Parsed<Block> {
        let start = self.text.start();
        self.text.expect("[")?;
        if self.depth == self.max_depth {
            let message = format!("blocks may nest only {} deep", self.max_depth);
            return Err(self.text.error(ErrorKind::Limit, start, message));
        }
        let opening = self.text.span_from(start);
        self.depth += 1;
        let block = deep(|| self.words(Some(']')))?;
        self.depth -= 1;
        self.text.expect("]").map_err(|fault| fault.related(opening, "the block begins here"))?;
        Ok(block)
    }

    /// The words before `end`, or before the end of the text.
    fn words(&mut self, end: Option<char>) -> Parsed<Block> {
        let mut instrs = Vec::new();
        while self.text.peek().is_some_and(|next| Some(next) != end) {
            instrs.push(self.instr()?);
            if self.text.raw.at(|next: char| !ends_word(next)) {
                return Err(self.text.expected("a space between two words"));
            }
        }
        Ok(instrs.into())
    }

    fn instr(&mut self) -> Parsed<Instr> {
        let start = self.text.start();
        if let Some(constant) = self.text.constant()? {
            return Ok(Instr::new(Word::Literal(constant), self.text.span_from(start)));
        } else if self.text.raw.eat_if("$") {
            return Ok(Instr::new(Word::Placeholder(self.placeholder(start)?), self.text.span_from(start)));
        }
        let name = self.text.raw.eat_until(ends_word);
        let at_name = self.text;
        if name.is_empty() {
            return Err(self.text.expected("a word"));
        }
        let word = if self.text.raw.eat_if("(") { self.operands(name, start)? } else { bare_word(name) };
        let word = word.ok_or_else(|| unknown_word(name, at_name, start))?;
        // A word with a block may run over many lines, so its name stands for it.
        let has_block = word.function().is_some() || !word.inner_blocks().is_empty() || matches!(word, Word::Thunk(_));
        Ok(Instr::new(word, if has_block { at_name } else { self.text }.span_from(start)))
    }

    fn placeholder(&mut self, start: usize) -> Parsed<Placeholder> {
        if self.text.raw.eat_if("...") {
            return Ok(Placeholder::Rest);
        }
        let Some(from) = self.placeholder_number(start, Placeholder::MAX)? else { return Ok(Placeholder::Next) };
        if !self.text.raw.eat_if("..") {
            return Ok(Placeholder::Numbered(from));
        }
        match self.placeholder_number(start, Placeholder::MAX + 1)? {
            None => Ok(Placeholder::From(from)),
            Some(to) if from <= to => Ok(Placeholder::Range(from, to)),
            Some(_) => Err(self.text.error(ErrorKind::Placeholder, start, "this range ends before it starts")),
        }
    }

    fn placeholder_number(&mut self, start: usize, most: u32) -> Parsed<Option<u32>> {
        let digits = self.text.raw.eat_while(char::is_ascii_digit);
        let number = digits.parse().ok().filter(|number| *number <= most);
        if number.is_none() && !digits.is_empty() {
            let message = format!("the last placeholder is `${}`", Placeholder::MAX);
            return Err(self.text.error(ErrorKind::Limit, start, message));
        }
        Ok(number)
    }

    /// The rest of a word, after its name and `(`. `None` if no such word takes operands.
    fn operands(&mut self, name: &str, start: usize) -> Parsed<Option<Word>> {
        let text = &mut self.text;
        let word = match name {
            // A list reads its own closing bracket.
            "splice" => return Ok(Some(Word::Splice(Arc::new(text.list(")", element)?)))),
            "record" => return Ok(Some(Word::Record(Arc::new(text.list(")", entry)?)))),
            "unpack_fields" => return Ok(Some(Word::UnpackFields(Arc::new(text.list(")", Scanner::name)?)))),
            "invoke" => return self.invoke(CallMode::Plain).map(Some),
            "feed" => return self.invoke(CallMode::Feed).map(Some),

            "arg" => self.slot(start)?,
            "shared" => match (text.count()?, text.eat("..")) {
                (index, true) => Word::SharedFrom(index),
                (index, false) => Word::Shared(index),
            },
            "local" => Word::Local(text.count()?),
            "set_local" => Word::SetLocal(text.count()?),
            "set_global" => Word::SetGlobal(GlobalId(text.reference()?)),
            "extended" => {
                let op = text.choice(BinaryOp::ALL.iter().map(|op| (op.word(), *op)));
                let op = self.first_operand(op, "an operator")?;
                Word::Overloaded(op, DefId(self.text.reference()?))
            }
            "field" => Word::Field(text.name()?),
            "interpolate" => Word::Interpolate(text.count()?),
            "array" => Word::Array(text.count()?),
            "object" => Word::Object(TypeId(text.reference()?), self.next_count()?),
            "unpack" => Word::Unpack(text.count()?),
            "unpack_rest" => Word::UnpackRest(text.count()?),
            "check" => {
                let name = text.name()?;
                let ty = annotation(text)?.ok_or_else(|| text.expected("`:` and a type"))?;
                Word::Check(Arc::new(Check { ty, name }))
            }
            "if" => {
                let then = self.block()?;
                self.text.expect(",")?;
                Word::branch(then, self.block()?)
            }
            "scope" => Word::Scope(self.block()?),
            "func" => Word::Func(self.function_operands(start)?),
            "def" => Word::Def(DefId(text.reference()?), self.optional_count()?.unwrap_or(0)),
            "builtin" => {
                let (start, name) = (text.start(), text.name()?);
                Word::BuiltinValue(Builtin::from_word(&name).ok_or_else(|| unknown_word(&name, *text, start))?)
            }
            "apply" => Word::Apply(text.count()?),
            "thunk" => self.thunk()?,
            "lazy" => {
                let op = text.choice(LogicOp::ALL.iter().map(|op| (op.word(), *op)));
                Word::Lazy(self.first_operand(op, "`and`, `or` or `coalesce`")?, self.function_operands(start)?)
            }
            "fused" => {
                let pure = text.choice([("pure", true), ("guess", false)]);
                let pure = self.first_operand(pure, "`pure` or `guess`")?;
                Word::Fused(Arc::new(Fused { function: self.function_operands(start)?, pure }))
            }
            _ => match (LogicOp::ALL.iter().find(|op| op.word() == name), Builtin::from_word(name)) {
                (Some(op), _) => Word::Logic(*op, self.block()?),
                (None, Some(builtin)) => Word::Builtin(builtin, text.count()?),
                (None, None) => return Ok(None),
            },
        };
        self.text.expect(")")?;
        Ok(Some(word))
    }

    fn first_operand<T>(&mut self, operand: Option<T>, wanted: &str) -> Parsed<T> {
        let operand = operand.ok_or_else(|| self.text.expected(wanted))?;
        self.text.expect(",")?;
        Ok(operand)
    }

    fn slot(&mut self, start: usize) -> Parsed<Word> {
        let first = self.text.count()?;
        if !self.text.eat(",") {
            return Ok(Word::param(first));
        }
        let index = self.text.reference()?;
        match [Frame::Params, Frame::Captures, Frame::Globals].get(first as usize) {
            Some(frame) => Ok(Word::Arg(*frame, index)),
            None => {
                let fault = self.text.error(ErrorKind::Stack, start, format!("there is no frame {first}"));
                Err(fault.note("frame 0 holds the parameters, 1 the captures and 2 the globals"))
            }
        }
    }

    fn thunk(&mut self) -> Parsed<Word> {
        let block = self.block()?;
        self.text.expect(",")?;
        let (argc, retc) = (self.allowed_count()?, self.next_count()?);
        let mut captures = Vec::new();
        if self.text.eat(",") {
            self.text.expect("[")?;
            captures = self.text.list("]", Scanner::required_constant)?;
        }
        Ok(Word::Thunk(Arc::new(ThunkLiteral { block, argc, retc, captures })))
    }

    fn invoke(&mut self, mode: CallMode) -> Parsed<Word> {
        let arguments = if self.text.at_digit() {
            let count = self.allowed_count()?;
            self.text.expect(")")?;
            vec![Argument::Positional; count as usize]
        } else {
            self.text.list(")", argument)?
        };
        Ok(Word::Invoke(Arc::new(CallShape { arguments, mode })))
    }

    fn next_count(&mut self) -> Parsed<u32> {
        self.text.expect(",")?;
        self.text.count()
    }

    fn optional_count(&mut self) -> Parsed<Option<u32>> {
        self.text.eat(",").then(|| self.text.count()).transpose()
    }

    fn allowed_count(&mut self) -> Parsed<u32> {
        let (start, count) = (self.text.start(), self.text.count::<u32>()?);
        let left = self.allowance.checked_sub(count as usize);
        self.allowance = left.ok_or_else(|| self.text.error(ErrorKind::Limit, start, "too many parameters"))?;
        Ok(count)
    }
}

fn ends_word(character: char) -> bool {
    character.is_whitespace() || matches!(character, '(' | ')' | '[' | ']' | ',' | '#')
}

/// The words that are written without brackets, other than constants and builtins.
fn bare_words() -> impl Iterator<Item = (&'static str, Word)> {
    let binary = BinaryOp::ALL.iter().map(|op| (op.word(), Word::Binary(*op)));
    let unary = UnaryOp::ALL.iter().map(|op| (op.word(), Word::Unary(*op)));
    binary.chain(unary).chain(BARE_WORDS)
}

fn bare_word(name: &str) -> Option<Word> {
    let core = bare_words().find(|(spelling, _)| *spelling == name).map(|(_, word)| word);
    core.or_else(|| Builtin::from_word(name).map(|builtin| Word::Builtin(builtin, usual_count(builtin))))
}

/// `text` stands just after the name.
fn unknown_word(name: &str, text: Scanner, start: usize) -> Fault {
    if bare_word(name).is_some() && text.raw.at('(') {
        return text.error(ErrorKind::Syntax, start, format!("`{name}` is written without brackets"));
    }
    // Asking the parser itself saves a second list of the words that have operands.
    if !matches!(CodeParser::new("", None).operands(name, 0), Ok(None)) && !text.raw.at(['(', ')']) {
        return text.error(ErrorKind::Syntax, start, format!("`{name}` is written with operands: `{name}(…)`"));
    }
    let fault = text.error(ErrorKind::Name, start, format!("unknown word `{name}`"));
    match BinaryOp::ALL.iter().find(|op| op.symbol() == name) {
        Some(op) => fault.help(format!("in stack code, `{name}` is `{}`", op.word())),
        None => {
            let builtins = Builtin::visible().map(Builtin::name);
            fault.did_you_mean(name, bare_words().map(|(spelling, _)| spelling).chain(builtins))
        }
    }
}

fn element(text: &mut Scanner) -> Parsed<SplicePart> {
    if text.eat("...") { Ok(SplicePart::Spread) } else { text.expect("_").map(|()| SplicePart::One) }
}

fn entry(text: &mut Scanner) -> Parsed<Entry> {
    if text.eat("...") {
        Ok(Entry::Spread)
    } else if text.eat("[]") {
        Ok(Entry::Computed)
    } else {
        text.name().map(Entry::Key)
    }
}

fn argument(text: &mut Scanner) -> Parsed<Argument> {
    if let Some(name) = text.attempt(|ahead| match ahead.name() {
        Ok(name) if ahead.eat("=") => Some(name),
        _ => None,
    }) {
        text.expect("_").map(|()| Argument::Named(name))
    } else if text.eat("...") {
        Ok(Argument::Spread)
    } else {
        let argument = text.choice([("_", Argument::Positional), ("data", Argument::Data)]);
        argument.ok_or_else(|| text.expected("`_`, `data`, `...` or `name = _`"))
    }
}

/// Reads one parameter into `signature`.
fn param(text: &mut Scanner, signature: &mut Signature) -> Parsed<()> {
    let start = text.start();
    let is_rest = text.eat("...");
    let kind = text.attempt(|ahead| {
        let kind = ahead.choice(PARAM_KINDS)?;
        ahead.at_name().then_some(kind)
    });
    let name = if text.keyword("_") { None } else { Some(text.name()?) };
    let is_required = !is_rest && !text.eat("?");
    let ty = annotation(text)?;
    if signature.rest || (is_required && signature.params.len() > signature.required as usize) {
        let message = "required parameters come first, and a rest parameter last";
        return Err(text.error(ErrorKind::Syntax, start, message));
    }
    signature.params.push(Param { name, kind: kind.unwrap_or(ParamKind::of_type(ty.as_ref())), ty: ty.map(Arc::new) });
    signature.required += u32::from(is_required);
    signature.rest = is_rest;
    Ok(())
}

fn annotation(text: &mut Scanner) -> Parsed<Option<Type>> {
    text.eat(":").then(|| ty(text, 0)).transpose()
}

fn ty(text: &mut Scanner, depth: usize) -> Parsed<Type> {
    let start = text.start();
    let simple = text.attempt(|ahead| {
        let simple = ahead.choice(Type::SIMPLE)?;
        if ahead.eat("@") { None } else { Some(simple) }
    });
    let ty = if let Some(base) = simple {
        if text.raw.eat_if("(") { range(text, base)? } else { base }
    } else if !text.eat("[") {
        Type::Named(TypeId(text.reference()?))
    } else if depth == MAX_NESTING {
        return Err(text.error(ErrorKind::Limit, start, format!("a type may nest only {MAX_NESTING} deep")));
    } else {
        let element = deep(|| ty(text, depth + 1))?;
        let length = text.eat(";").then(|| text.count()).transpose()?;
        text.expect("]")?;
        Type::Array(Box::new(element), length)
    };
    let is_optional = !text.raw.eat_while('?').is_empty();
    Ok(if is_optional { Type::Optional(Box::new(ty)) } else { ty })
}

fn range(text: &mut Scanner, base: Type) -> Parsed<Type> {
    let mut end = |after| {
        let before = *text;
        match text.constant()? {
            Some(number @ (Constant::Int(_) | Constant::Float(_))) => text.expect(after).map(|()| number),
            _ => Err(before.expected("a number")),
        }
    };
    Ok(Type::Range(Box::new(base), end("..")?, end(")")?))
}
