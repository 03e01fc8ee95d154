//! Places what a rule writes in the code that it replaces, so that a fault is reported as if no rule had fired.
//!
//! A call of a `?name` stands where the matched code handed that function over. Any other word stands at the whole
//! match, and carries as much of the matched code as can be run on its operands.

use std::sync::Arc;

use egg::{ENodeOrVar, Id, Language, PatternAst, Subst};
use rustc_hash::FxHashMap;

use super::term::{Head, Term, Terms};
use crate::code::{
    BinaryOp, Block, Builtin, CallKind, Constant, DefId, Form, Frame, Function, Instr, ParamKind, Place, Program, Word,
};
use crate::deep;
use crate::optimize::walk;

/// The left side of a rule, with the terms that it has matched. A child is an index into it, and the root is last.
pub struct Matched(Vec<Part>);

#[derive(Clone)]
enum Part {
    Variable(u32, Option<Constant>),
    Term(Term),
}

/// What is known of a value in the right side of a rule.
#[derive(Clone, Copy, PartialEq)]
enum Value {
    Variable(u32),
    /// A function that the rule wrote.
    Function,
    Other,
}

#[derive(PartialEq, Eq, Hash)]
enum Slot {
    Arg(Frame, u32),
    Local(u32),
}

impl Matched {
    /// The e-graph must be as it was when the match was found.
    pub fn new(egraph: &Terms, left: &PatternAst<Term>, class: Id, subst: &Subst) -> Matched {
        let part = |node: &ENodeOrVar<Term>| match node {
            ENodeOrVar::Var(variable) => Part::Variable(
                variable.as_u32().expect("variables are numbered"),
                egraph[subst[*variable]].data.facts.constant.clone(),
            ),
            ENodeOrVar::ENode(term) => Part::Term(term.clone()),
        };
        let mut matched = Matched(left.iter().map(part).collect());
        matched.find(egraph, left, left.root(), class, subst);
        matched
    }

    /// Whether the class holds the pattern's node `at`. If so, takes the term's head and place.
    fn find(&mut self, egraph: &Terms, left: &PatternAst<Term>, at: Id, class: Id, subst: &Subst) -> bool {
        let wanted = match &left[at] {
            ENodeOrVar::Var(variable) => return egraph.find(subst[*variable]) == egraph.find(class),
            ENodeOrVar::ENode(term) => term,
        };
        let found = egraph[class].iter().filter(|term| wanted.matches(term)).find(|term| {
            let mut children = wanted.children.iter().zip(&term.children);
            children.all(|(&at, &class)| deep(|| self.find(egraph, left, at, class, subst)))
        });
        let Some(found) = found else { return false };
        let mut term = found.clone();
        term.children.clone_from(&wanted.children);
        self.0[usize::from(at)] = Part::Term(term);
        true
    }

    pub fn place(&self) -> Place {
        if let Some(Part::Term(root)) = self.0.last() { root.place.clone() } else { Place::default() }
    }

    /// The place for a call of the whole right side.
    pub fn place_of_right_side(&self) -> Place {
        self.place().with_original(None).with_call_kind(CallKind::Hidden)
    }

    /// The right side of the rule, with a place for each word.
    pub fn placed(&self, right: &Function, originals: &mut Originals) -> Arc<Function> {
        let params =
            (0..right.signature.params.len() as u32).map(|it| (Slot::Arg(Frame::Params, it), Value::Variable(it)));
        let body = self.place_block(&right.body, &mut params.collect(), Some(originals));
        Arc::new(Function { body, place: self.place(), ..right.clone() })
    }

    /// There are no `originals` inside the rule's own functions.
    fn place_block(
        &self,
        block: &Block,
        slots: &mut FxHashMap<Slot, Value>,
        mut originals: Option<&mut Originals>,
    ) -> Block {
        let mut stack = Vec::new();
        let place = |instr: &Instr| {
            let effect = instr.word.effect().unwrap_or_default();
            let operands: Vec<Value> = stack.split_off(stack.len().saturating_sub(effect.takes as usize));
            let value = match (&instr.word, &operands[..]) {
                (&Word::Arg(frame, index), _) => slots.get(&Slot::Arg(frame, index)).copied().unwrap_or(Value::Other),
                (&Word::Local(index), _) => slots.get(&Slot::Local(index)).copied().unwrap_or(Value::Other),
                (Word::SetLocal(index), &[value]) => *slots.entry(Slot::Local(*index)).or_insert(value),
                (Word::Check(_), &[value]) => value,
                (Word::Func(_), _) => Value::Function,
                _ => Value::Other,
            };
            stack.extend(std::iter::repeat_n(value, effect.leaves as usize));
            let inner = |function: &Function, captures: &[Value]| {
                let captures = (0..).zip(captures).map(|(index, value)| (Slot::Arg(Frame::Captures, index), *value));
                let body = deep(|| self.place_block(&function.body, &mut captures.collect(), None));
                Arc::new(Function { body, place: self.place(), ..function.clone() })
            };
            let word = match &instr.word {
                Word::Func(function) => Word::Func(inner(function, &operands)),
                Word::Lazy(op, function) => Word::Lazy(*op, inner(function, &[])),
                word => word.map_inner_blocks(|it| deep(|| self.place_block(it, slots, originals.as_deref_mut()))),
            };
            let may_be_tail = originals.is_some() && instr.place.call_kind() == CallKind::Tail;
            let can_fail =
                matches!(word, Word::Builtin(..) | Word::Binary(_) | Word::Unary(_) | Word::Index | Word::Field(_));
            let original =
                originals.as_deref_mut().filter(|_| can_fail).and_then(|it| self.original(&word, &operands, it));
            let place = self.place_of(&word, &operands, may_be_tail).with_arguments([]).with_original(original);
            Instr { word, place }
        };
        block.iter().map(place).collect()
    }

    fn place_of(&self, word: &Word, operands: &[Value], may_be_tail: bool) -> Place {
        let callee = match word {
            Word::Apply(_) | Word::Invoke(_) => operands.last().filter(|callee| **callee != Value::Function),
            Word::Builtin(..) => {
                let mut callbacks = operands.iter().enumerate();
                callbacks.find(|(index, _)| word.operand_kind(*index) == ParamKind::Function).map(|(_, it)| it)
            }
            _ => None,
        };
        let (place, kind) = match callee {
            Some(Value::Function) => (self.place(), CallKind::Hidden),
            Some(Value::Variable(variable)) if let Some(user) = self.user_of(*variable) => {
                (user.place.clone(), user.place.call_kind())
            }
            _ => (
                self.place(),
                if self.place().call_kind() == CallKind::Tail { CallKind::Tail } else { CallKind::Plain },
            ),
        };
        place.with_call_kind(if kind == CallKind::Tail && !may_be_tail { CallKind::Plain } else { kind })
    }

    /// The first matched term that has the variable as an operand.
    fn user_of(&self, variable: u32) -> Option<&Term> {
        let is_it = |child: &Id| matches!(self.0[usize::from(*child)], Part::Variable(it, _) if it == variable);
        self.0.iter().find_map(|part| match part {
            Part::Term(term) if term.children.iter().any(is_it) => Some(term),
            _ => None,
        })
    }

    /// As much of the matched code as can be run on these operands, as a function of them.
    fn original(&self, word: &Word, operands: &[Value], originals: &mut Originals) -> Option<Arc<Function>> {
        let (mut body, count) = (Vec::new(), operands.len() as u32);
        let whole = self.code_of(self.0.len() - 1, operands, originals, &mut body);
        // An earlier rule may have written the root. The same word on other operands then stands for the same code.
        let inherited = || match self.0.last()? {
            Part::Term(root) if root.head == Head::Word(word.clone()) => {
                let call = [Word::Func(root.place.original()?.clone()), Word::Apply(count)];
                Some((0..count).map(Word::param).chain(call).map(Instr::from).collect())
            }
            _ => None,
        };
        let result = whole.or_else(inherited);
        if body.is_empty() && result.is_none() {
            return None;
        }
        body.extend(result.unwrap_or_else(|| vec![Word::Literal(Constant::None).into()]));
        Some(Arc::new(Function::anonymous(count, 0, body.into())))
    }

    /// The code of a part, if the operands are enough for it. If not, what can be run of it goes to `statements`.
    fn code_of(
        &self,
        at: usize,
        operands: &[Value],
        originals: &mut Originals,
        statements: &mut Vec<Instr>,
    ) -> Option<Vec<Instr>> {
        let term = match &self.0[at] {
            Part::Variable(variable, constant) => {
                let operand = operands.iter().position(|operand| *operand == Value::Variable(*variable));
                let word = operand.map(|index| Word::param(index as u32)).or(constant.clone().map(Word::Literal))?;
                return Some(vec![word.into()]);
            }
            Part::Term(term) => term,
        };
        let code = |&child: &Id| deep(|| self.code_of(usize::from(child), operands, originals, statements));
        let children: Vec<Option<Vec<Instr>>> = term.children.iter().map(code).collect();
        let word = match &term.head {
            Head::Word(word) => originals.standing_alone(word),
            Head::Lambda(lambda) => originals.standing_alone(&Word::Func(lambda.code.clone())),
            Head::Leaf(_) | Head::If | Head::Logic(_) | Head::Seq => None,
        };
        // A replay keeps its frame.
        let kind = if term.place.call_kind() == CallKind::Hidden { CallKind::Hidden } else { CallKind::Plain };
        let instr = word.map(|word| Instr::new(word, term.place.with_call_kind(kind)));
        if instr.is_some() && children.iter().all(Option::is_some) {
            return Some(children.into_iter().flatten().flatten().chain(instr).collect());
        }
        for code in children.iter().flatten().filter(|code| code.len() > 1) {
            statements.extend(code.iter().cloned().chain([Word::Drop.into()]));
        }
        statements.extend(instr.and_then(|instr| refusals(instr, &children)).into_iter().flatten());
        None
    }
}

/// For a builtin of whose operands only the callback is missing: code that runs it if it would refuse another one.
fn refusals(instr: Instr, operands: &[Option<Vec<Instr>>]) -> Option<Vec<Instr>> {
    if !matches!(instr.word, Word::Builtin(builtin, _) if builtin.form() == Form::Loop) {
        return None;
    }
    let mut call = Vec::new();
    for (index, code) in operands.iter().enumerate() {
        match (code, instr.word.operand_kind(index)) {
            (Some(code), _) => call.extend_from_slice(code),
            (None, ParamKind::Function) => call.push(Word::BuiltinValue(Builtin::Type).into()),
            (None, _) => return None,
        }
    }
    let call: Block = call.into_iter().chain([instr.clone(), Word::Drop.into()]).collect();
    let mut code = Vec::new();
    for (_, array) in
        operands.iter().enumerate().filter(|(index, _)| instr.word.operand_kind(*index) == ParamKind::Data)
    {
        let is_array =
            [Word::Builtin(Builtin::Type, 1), Word::Literal(Constant::Str("array".into())), Word::Binary(BinaryOp::Eq)];
        code.extend(array.iter().flatten().cloned().chain(is_array.map(Instr::from)));
        code.push(Word::branch(Block::default(), call.clone()).into());
    }
    Some(code)
}

/// The program's functions as they were written, each with those that it calls inside it. Linking drops defs and
/// globals and numbers them anew, so code that a place carries can name none.
pub struct Originals {
    program: Arc<Program>,
    /// `None` for a def that is recursive, reads a global, or is no plain function.
    defs: FxHashMap<DefId, Option<Arc<Function>>>,
}

impl Originals {
    pub fn new(program: Arc<Program>) -> Originals {
        Originals { program, defs: FxHashMap::default() }
    }

    /// The word, with a copy of each def in place of its name.
    fn standing_alone(&mut self, word: &Word) -> Option<Word> {
        let code: Block = [word.clone()].into_iter().collect();
        let can_stand_alone = walk::all_words(&code, &mut |instr| match instr.word {
            Word::Def(id, _) => self.def(id).is_some(),
            Word::Extended(..) | Word::Arg(Frame::Globals, _) => false,
            _ => true,
        });
        let copy = |instr: Instr| match instr.word {
            Word::Def(id, _) => Instr { word: Word::Func(self.defs[&id].clone().expect("it was tested")), ..instr },
            _ => instr,
        };
        can_stand_alone.then(|| walk::map_words(&code, &copy)[0].word.clone())
    }

    fn def(&mut self, id: DefId) -> Option<Arc<Function>> {
        if let Some(known) = self.defs.get(&id) {
            return known.clone();
        }
        // A recursive call finds this.
        self.defs.insert(id, None);
        let written = Word::Func(self.program.defs.get(id.0 as usize)?.function()?.clone());
        let function = deep(|| self.standing_alone(&written))?.function().cloned();
        self.defs.insert(id, function.clone());
        function
    }
}
