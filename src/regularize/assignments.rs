//! What a walk leaves of a function, and how that is written as regular stack code.
//!
//! Each word that does work becomes an assignment of its results to new temporaries, so that stack words, locals and
//! open thunks vanish. The writer keeps a temporary on the stack if its one reader finds it there, and else in a local.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::calls::{FunctionFlow, FunctionIndex};
use crate::code::{Block, Constant, Function, Instr, LogicOp, Place, Word};
use crate::deep;

/// A value that never changes, and that can be pushed at any time.
#[derive(Clone, PartialEq)]
pub enum Atom {
    /// A literal, a parameter, a capture, or a definition or builtin as a value.
    Word(Instr),
    Temporary(u32),
}

impl Atom {
    pub fn none() -> Atom {
        Atom::Word(Word::Literal(Constant::None).into())
    }

    pub fn constant(&self) -> Option<&Constant> {
        if let Atom::Word(Instr { word: Word::Literal(constant), .. }) = self { Some(constant) } else { None }
    }
}

pub struct Assignment {
    pub work: Assigned,
    pub place: Place,
    pub operands: Vec<Atom>,
    pub results: Vec<u32>,
}

pub enum Assigned {
    Word(Word),
    /// The operands are its captures.
    Closure(FunctionIndex),
    If([Assignments; 2]),
    Logic(LogicOp, Assignments),
    Scope(Assignments),
}

/// A block, which starts on an empty stack.
#[derive(Default)]
pub struct Assignments {
    pub list: Vec<Assignment>,
    /// The temporaries with lower numbers belong to the blocks around it.
    pub first_temporary: u32,
    /// Absent if its end is never reached.
    pub results: Option<Vec<Atom>>,
}

/// The translation of a function. It leaves one value: several results are an array, and none at all is `none`.
pub fn write_function(
    functions: &mut [FunctionFlow],
    index: FunctionIndex,
    finished: &mut FxHashMap<FunctionIndex, Arc<Function>>,
) -> Arc<Function> {
    if let Some(function) = finished.get(&index) {
        return function.clone();
    }
    let body = match functions[index.0].body.take() {
        Some(mut body) => {
            let mut readers = FxHashMap::default();
            count_readers(&mut body, &mut readers);
            AssignmentWriter { functions, finished, readers, locals: FxHashMap::default() }.block(&body, true)
        }
        None => {
            let message = Word::Literal(Constant::Str("this function is never called".into()));
            [message, Word::FAIL].into_iter().collect()
        }
    };
    let mut function = Function { retc: 1, body, ..Function::clone(&functions[index.0].written) };
    // The body checks it.
    function.signature.result = None;
    let function = Arc::new(function);
    finished.insert(index, function.clone());
    function
}

/// Counts the readers of each temporary. One in an inner block counts as two, since it cannot take its operand from
/// the stack. An `if` loses the results that nothing reads, which would stand in the way of its tail calls.
fn count_readers(block: &mut Assignments, readers: &mut FxHashMap<u32, u32>) {
    let first = block.first_temporary;
    let count = |atoms: &[Atom], readers: &mut FxHashMap<u32, u32>| {
        for atom in atoms {
            if let Atom::Temporary(temporary) = *atom {
                *readers.entry(temporary).or_default() += if temporary < first { 2 } else { 1 };
            }
        }
    };
    count(block.results.as_deref().unwrap_or_default(), readers);
    for assignment in block.list.iter_mut().rev() {
        count(&assignment.operands, readers);
        match &mut assignment.work {
            Assigned::If(branches) => {
                for results in branches.iter_mut().filter_map(|branch| branch.results.as_mut()) {
                    let mut targets = assignment.results.iter();
                    results.retain(|_| targets.next().is_some_and(|target| readers.contains_key(target)));
                }
                assignment.results.retain(|result| readers.contains_key(result));
                branches.iter_mut().for_each(|branch| deep(|| count_readers(branch, readers)));
            }
            Assigned::Logic(_, inner) | Assigned::Scope(inner) => deep(|| count_readers(inner, readers)),
            Assigned::Word(_) | Assigned::Closure(_) => {}
        }
    }
}

struct AssignmentWriter<'a> {
    functions: &'a mut [FunctionFlow],
    finished: &'a mut FxHashMap<FunctionIndex, Arc<Function>>,
    readers: FxHashMap<u32, u32>,
    /// The local of each temporary that has one.
    locals: FxHashMap<u32, u32>,
}

/// The assignments that are written where their one result is read, by that result.
type Nested<'a> = FxHashMap<u32, &'a Assignment>;

impl AssignmentWriter<'_> {
    /// The optimizer takes a block that leaves at most one value, so several are packed in an array.
    fn block(&mut self, block: &Assignments, leaves_value: bool) -> Block {
        let (nested, mut code) = (self.nested_in(block), Vec::new());
        for (position, assignment) in block.list.iter().enumerate() {
            if assignment.results.first().is_some_and(|result| nested.contains_key(result)) {
                continue;
            }
            self.assignment(assignment, &nested, &mut code);
            // What never comes back stands for the value of its block.
            let is_final = block.results.is_none() && position + 1 == block.list.len();
            if is_final && leaves_value && assignment.results.len() == 1 {
                return code.into();
            }
            for result in assignment.results.iter().rev() {
                let local = self.readers.contains_key(result).then_some(self.locals.len() as u32);
                self.locals.extend(local.map(|local| (*result, local)));
                code.push(local.map_or(Word::Drop, Word::SetLocal).into());
            }
        }
        match block.results.as_deref().unwrap_or_default() {
            [] if !leaves_value => {}
            [] => self.atoms(&[Atom::none()], &nested, &mut code),
            results => {
                self.atoms(results, &nested, &mut code);
                code.extend((results.len() > 1).then(|| Word::Array(results.len() as u32).into()));
            }
        }
        code.into()
    }

    /// An assignment may move to its reader if all those in between move there too, and keep their order.
    fn nested_in<'b>(&self, block: &'b Assignments) -> Nested<'b> {
        let (mut nested, mut waiting) = (Nested::default(), Vec::new());
        let mut take = |atoms: &[Atom], waiting: &mut Vec<&'b Assignment>| {
            for atom in atoms.iter().rev() {
                let is_read = |last: &mut &Assignment| *atom == Atom::Temporary(last.results[0]);
                nested.extend(waiting.pop_if(is_read).map(|assignment| (assignment.results[0], assignment)));
            }
        };
        for assignment in &block.list {
            take(&assignment.operands, &mut waiting);
            match assignment.results[..] {
                [result] if self.readers.get(&result) == Some(&1) => waiting.push(assignment),
                _ => waiting.clear(),
            }
        }
        take(block.results.as_deref().unwrap_or_default(), &mut waiting);
        nested
    }

    fn atoms(&mut self, atoms: &[Atom], nested: &Nested, code: &mut Vec<Instr>) {
        for atom in atoms {
            match atom {
                Atom::Word(instr) => code.push(instr.clone()),
                Atom::Temporary(temporary) => match nested.get(temporary) {
                    Some(assignment) => deep(|| self.assignment(assignment, nested, code)),
                    None => code.push(Word::Local(self.locals[temporary]).into()),
                },
            }
        }
    }

    /// Leaves its results on the stack.
    fn assignment(&mut self, assignment: &Assignment, nested: &Nested, code: &mut Vec<Instr>) {
        let Assignment { work, place, operands, results } = assignment;
        self.atoms(operands, nested, code);
        let word = deep(|| match work {
            Assigned::Word(word) => word.clone(),
            Assigned::Closure(index) => Word::Func(write_function(self.functions, *index, self.finished)),
            Assigned::If(branches) => {
                Word::If(Arc::new(branches.each_ref().map(|it| self.block(it, !results.is_empty()))))
            }
            Assigned::Logic(op, right) => Word::Logic(*op, self.block(right, true)),
            Assigned::Scope(body) => Word::Scope(self.block(body, true)),
        });
        code.push(Instr::new(word, place.clone()));
        if matches!(work, Assigned::If(_)) && results.len() > 1 {
            code.push(Instr::new(Word::Unpack(results.len() as u32), place.clone()));
        }
    }
}
