//! Gives source locations to the code that a rule writes, so that a fault is reported as if no rule had fired.
//!
//! A call of a `?name` is located where the matched code passed that function, and a builtin where the matched code
//! has one of its name. Any other word is located at the whole match.
//!
//! If a word can fail, it also carries its "original": as much of the matched code as can be run on its
//! operands. When the word fails, the VM replays the original and reports the fault of that.

use std::sync::Arc;

use egg::{ENodeOrVar, Id, Language, PatternAst, Subst, Var};
use rustc_hash::FxHashMap;

use super::analysis::Terms;
use super::rules::{Rewrite, number_of};
use super::term::{Head, Term};
use crate::check::{Guard, Property};
use crate::code::{
    BinaryOp, Block, Builtin, CallKind, Constant, DefId, Frame, Function, Instr, ParamKind, Place, Program, Word, walk,
};
use crate::deep;
use crate::optimize::graph::Node;

/// The left side of a rule, with the terms that it has matched. Children are indexes into the list, and the root is
/// last.
pub struct Matched {
    nodes: Vec<MatchedNode>,
    /// For each `?name` inside a function of the left side: the place at which the program calls its value.
    inner_calls: FxHashMap<u32, Place>,
    /// The builtins inside those functions that are given a `?name`.
    inner_builtins: Vec<(Builtin, Place)>,
}

#[derive(Clone)]
enum MatchedNode {
    /// With the word that makes its value, if that needs nothing else.
    Variable(u32, Option<Word>),
    Term(Term),
}

/// Where a value in the right side of a rule comes from.
#[derive(Clone, Copy, PartialEq)]
enum Provenance {
    Variable(u32),
    /// A function that the rule wrote.
    Function,
    Other,
}

impl Matched {
    /// Recovers the terms of a match.
    pub fn new(egraph: &Terms, rewrite: &Rewrite, class: Id, subst: &Subst) -> Matched {
        let value = |variable: Var| {
            let class = &egraph[subst[variable]];
            // Copying a function's code takes time, so only those are kept whose results a new word may refuse.
            let is_predicate = |(guard, _): &(Guard<_>, _)| matches!(guard, Guard::Property(it, Property::Predicate) if *it == number_of(variable));
            let is_wanted =
                rewrite.functions.iter().any(|it| it.variable == variable) || rewrite.guards.iter().any(is_predicate);
            let function = class.iter().find_map(|term| match &term.head {
                Head::Lambda(lambda) if is_wanted && term.children.is_empty() => Some(lambda.code.clone()),
                _ => None,
            });
            function.map(Word::Func).or_else(|| class.data.facts.constant.clone().map(Word::Literal))
        };
        let first_use = |variable: Var| {
            let is_same = |(twin, first): &&(Var, Var)| {
                *twin == variable && egraph.find(subst[*twin]) == egraph.find(subst[*first])
            };
            rewrite.twins.iter().find(is_same).map_or(variable, |(_, first)| *first)
        };
        let part = |node: &ENodeOrVar<Term>| match node {
            ENodeOrVar::Var(variable) => MatchedNode::Variable(number_of(first_use(*variable)), value(*variable)),
            ENodeOrVar::ENode(term) => MatchedNode::Term(term.clone()),
        };
        let left = &rewrite.left.ast;
        let mut matched = Matched {
            nodes: left.iter().map(part).collect(),
            inner_calls: FxHashMap::default(),
            inner_builtins: Vec::new(),
        };
        matched.find(egraph, left, left.root(), class, subst);
        matched
    }

    /// Notes that `inner` is bound inside the function that `outer` matched. If it is a value there, `user` is given it.
    pub fn note_inner(&mut self, inner: Var, outer: Var, user: Option<&Node>) {
        let Some(call) = self.call_of(number_of(outer)).map(|call| call.with_arguments([])) else { return };
        let place = user.map_or(call.clone(), |user| user.place.inlined_at(&call, None));
        self.inner_builtins.extend(user.and_then(Node::builtin).map(|builtin| (builtin, place.clone())));
        self.inner_calls.insert(number_of(inner), place);
    }

    pub fn root(&self) -> Option<&Term> {
        self.terms().last()
    }

    fn terms(&self) -> impl Iterator<Item = &Term> {
        self.nodes.iter().filter_map(|node| if let MatchedNode::Term(term) = node { Some(term) } else { None })
    }

    /// The left side with the program's own terms.
    pub fn as_pattern(&self) -> PatternAst<Term> {
        let node = |node: &MatchedNode| match node {
            MatchedNode::Variable(number, _) => ENodeOrVar::Var(Var::from_u32(*number)),
            MatchedNode::Term(term) => ENodeOrVar::ENode(term.clone()),
        };
        self.nodes.iter().map(node).collect()
    }

    /// Whether the class holds the pattern's node `at`. If so, records the term that matches it.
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
        self.nodes[usize::from(at)] = MatchedNode::Term(term);
        true
    }

    pub fn place(&self) -> Place {
        self.root().map(|root| root.place.clone()).unwrap_or_default()
    }

    /// The place for a call of the whole right side.
    pub fn place_of_right_side(&self) -> Place {
        self.place().with_original(None).with_call_kind(CallKind::Hidden)
    }

    /// The right side of the rule, with a place for each word.
    pub fn placed(&self, right: &Function, originals: &mut Originals) -> Arc<Function> {
        let params = (0..right.signature.params.len() as u32).map(|it| (Word::param(it), Provenance::Variable(it)));
        let body = self.place_block(&right.body, &mut params.collect(), Some(originals));
        Arc::new(Function { body, place: self.place(), ..right.clone() })
    }

    /// Locates each word of a block. `originals` is `None` inside the rule's own functions, whose words carry none.
    #[allow(clippy::mutable_key_type, reason = "what a block caches is no part of its hash")]
    fn place_block(
        &self,
        block: &Block,
        slots: &mut FxHashMap<Word, Provenance>,
        mut originals: Option<&mut Originals>,
    ) -> Block {
        let mut stack = Vec::new();
        let place = |instr: &Instr| {
            let effect = instr.word.effect().unwrap_or_default();
            let operands: Vec<Provenance> = stack.split_off(stack.len().saturating_sub(effect.takes as usize));
            let value = match (&instr.word, &operands[..]) {
                (slot @ (Word::Arg(..) | Word::Local(_)), _) => slots.get(slot).copied().unwrap_or(Provenance::Other),
                (Word::SetLocal(index), &[value]) => *slots.entry(Word::Local(*index)).or_insert(value),
                (Word::Check(_), &[value]) => value,
                (Word::Func(_), _) => Provenance::Function,
                _ => Provenance::Other,
            };
            stack.extend(std::iter::repeat_n(value, effect.leaves as usize));
            let inner = |function: &Function, captures: &[Provenance]| {
                let captures = (0..).zip(captures).map(|(index, value)| (Word::capture(index), *value));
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
            let original = match originals.as_deref_mut() {
                Some(originals) if can_fail => self.original(&word, &operands, originals),
                _ => None,
            };
            let place = self
                .place_of(&word, &operands, may_be_tail, originals.is_none())
                .with_arguments([])
                .with_original(original);
            Instr { word, place }
        };
        block.iter().map(place).collect()
    }

    fn place_of(&self, word: &Word, operands: &[Provenance], may_be_tail: bool, is_in_function: bool) -> Place {
        let callee = match word {
            Word::Apply(_) | Word::Invoke(_) => operands.last().filter(|callee| **callee != Provenance::Function),
            Word::Builtin(..) => {
                let mut callbacks = operands.iter().enumerate();
                callbacks.find(|(index, _)| word.operand_kind(*index) == ParamKind::Function).map(|(_, it)| it)
            }
            _ => None,
        };
        let is_inner =
            |(it, _): &&(Builtin, Place)| matches!(word, Word::Builtin(own, _) if own.shown_name() == it.name());
        let (place, kind) = match callee {
            _ if is_in_function && let Some((_, place)) = self.inner_builtins.iter().find(is_inner) => {
                (place.clone(), CallKind::Plain)
            }
            Some(Provenance::Function) => (self.place(), CallKind::Hidden),
            Some(Provenance::Variable(variable)) if let Some(call) = self.call_of(*variable) => {
                (call.clone(), call.call_kind())
            }
            _ if let Some(namesake) = self.namesake(word) => (namesake.place.clone(), namesake.place.call_kind()),
            _ if self.place().call_kind() == CallKind::Tail => (self.place(), CallKind::Tail),
            _ => (self.place(), CallKind::Plain),
        };
        place.with_call_kind(if kind == CallKind::Tail && !may_be_tail { CallKind::Plain } else { kind })
    }

    /// The place of the first matched term that has the variable as an operand.
    fn call_of(&self, variable: u32) -> Option<&Place> {
        let is_it =
            |child: &Id| matches!(self.nodes[usize::from(*child)], MatchedNode::Variable(it, _) if it == variable);
        let user = self.terms().find(|term| term.children.iter().any(is_it));
        user.map(|term| &term.place).or(self.inner_calls.get(&variable))
    }

    /// The outermost matched builtin in whose name `word` fails.
    fn namesake(&self, word: &Word) -> Option<&Term> {
        let Word::Builtin(builtin, _) = word else { return None };
        let is_it =
            |term: &&Term| matches!(term.head, Head::Word(Word::Builtin(it, _)) if it.name() == builtin.shown_name());
        self.terms().filter(is_it).last()
    }

    /// As much of the matched code as can be run on these operands, as a function of them.
    fn original(&self, word: &Word, operands: &[Provenance], originals: &mut Originals) -> Option<Arc<Function>> {
        let (mut body, count) = (Vec::new(), operands.len() as u32);
        let whole = self.code_of(self.nodes.len() - 1, operands, originals, &mut body);
        // If an earlier rule wrote the matched root, the same word on other operands inherits the root's original.
        let inherited = || match self.nodes.last()? {
            MatchedNode::Term(root) if root.head == Head::Word(word.clone()) => {
                Some(root.place.original()?.body.to_vec())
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
        operands: &[Provenance],
        originals: &mut Originals,
        statements: &mut Vec<Instr>,
    ) -> Option<Vec<Instr>> {
        let term = match &self.nodes[at] {
            MatchedNode::Variable(variable, value) => {
                let operand = operands.iter().position(|operand| *operand == Provenance::Variable(*variable));
                let param = operand.map(|index| Word::param(index as u32));
                let word = param.or_else(|| originals.self_contained(value.as_ref()?))?;
                return Some(vec![word.into()]);
            }
            MatchedNode::Term(term) => term,
        };
        let code = |&child: &Id| deep(|| self.code_of(usize::from(child), operands, originals, statements));
        let children: Vec<Option<Vec<Instr>>> = term.strict_children().iter().map(code).collect();
        let word = match &term.head {
            Head::Word(word) => originals.self_contained(word),
            Head::Lambda(lambda) => originals.self_contained(&Word::Func(lambda.code.clone())),
            Head::Leaf(_) | Head::If | Head::Logic(_) | Head::Version { .. } | Head::Seq => None,
        };
        // A replay makes no tail calls, so that its frames show in the trace.
        let kind = if term.place.call_kind() == CallKind::Hidden { CallKind::Hidden } else { CallKind::Plain };
        let instr = word.map(|word| Instr::new(word, term.place.with_call_kind(kind)));
        if instr.is_some() && children.iter().all(Option::is_some) {
            return Some(children.into_iter().flatten().flatten().chain(instr).collect());
        }
        for code in children.iter().flatten().filter(|code| code.len() > 1) {
            statements.extend(code.iter().cloned().chain([Word::Drop.into()]));
        }
        statements.extend(instr.and_then(|instr| array_checks(instr, &children)).into_iter().flatten());
        None
    }
}

/// Code that raises a builtin's own error if one of its data operands is no array. It serves where the callback is not
/// at hand: any function can stand in for that, since the builtin fails before it calls one.
fn array_checks(instr: Instr, operands: &[Option<Vec<Instr>>]) -> Option<Vec<Instr>> {
    if !matches!(instr.word, Word::Builtin(builtin, _) if builtin.callback().is_some()) {
        return None;
    }
    let mut call = Vec::new();
    for (index, code) in operands.iter().enumerate() {
        match (code, instr.word.operand_kind(index)) {
            (Some(code), _) => call.extend_from_slice(code),
            (None, ParamKind::Function) => call.push(Word::SOME_CALLBACK.into()),
            (None, _) => return None,
        }
    }
    let call: Block = call.into_iter().chain([instr.clone(), Word::Drop.into()]).collect();
    let mut code = Vec::new();
    for (_, array) in
        operands.iter().enumerate().filter(|(index, _)| instr.word.operand_kind(*index) == ParamKind::Data)
    {
        let is_array = [Word::TYPE_NAME, Word::Literal(Constant::Str("array".into())), Word::Binary(BinaryOp::Eq)];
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

    /// The word, with a copy of each def in place of its name. `None` if it needs something that cannot be copied.
    fn self_contained(&mut self, word: &Word) -> Option<Word> {
        let code: Block = [word.clone()].into_iter().collect();
        let can_be_copied = walk::all_words(&code, &mut |instr| match instr.word {
            Word::Def(id, _) => self.def(id).is_some(),
            Word::Overloaded(..) | Word::Arg(Frame::Globals, _) => false,
            _ => true,
        });
        let copy = |instr: Instr| match instr.word {
            Word::Def(id, _) => Instr { word: Word::Func(self.defs[&id].clone().expect("it was tested")), ..instr },
            _ => instr,
        };
        can_be_copied.then(|| walk::map_words(&code, &copy)[0].word.clone())
    }

    fn def(&mut self, id: DefId) -> Option<Arc<Function>> {
        if let Some(known) = self.defs.get(&id) {
            return known.clone();
        }
        // A recursive call finds this `None`, which ends the recursion.
        self.defs.insert(id, None);
        let written = Word::Func(self.program.defs.get(id.0 as usize)?.function()?.clone());
        let function = deep(|| self.self_contained(&written))?.function().cloned();
        self.defs.insert(id, function.clone());
        function
    }
}
