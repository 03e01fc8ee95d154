//! Loops. Each is a *transducer*: for each element of a list it takes a step, which changes some states, may fail, and
//! emits a list.
//!
//! A run over `a ++ b` is a run over `a` and then one over `b`, and a run over one element is one step. That is all
//! the induction needs. A run over a list of unknown form stays a term, which the solver takes for an unknown function.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Smt, SmtNode, SmtOp, SmtSort, SmtTerms};

/// What one step does, or all steps together.
pub struct LoopStep {
    pub states: Vec<Smt>,
    /// Whether it does not fail. Later steps are taken all the same.
    pub ok: Smt,
    pub emitted: Smt,
}

/// A step over numbered slots: the element, its position, the states, and then the captures. All that does not depend
/// on the first three is a capture, so two loops that do the same with other values are one transducer.
#[derive(PartialEq)]
pub struct Transducer {
    /// The next states, `ok`, and what is emitted. A run has the same results.
    results: Vec<Smt>,
    reads_position: bool,
}

/// A run's operands are the list, the position of its first element, the first states and the captures. So they line
/// up with the slots.
const FIRST_STATE: usize = 2;

impl Transducer {
    pub fn states(&self) -> usize {
        self.results.len() - 2
    }

    /// Whether a step depends on its element alone.
    pub(super) fn is_memoryless(&self) -> bool {
        self.states() == 0 && !self.reads_position
    }

    pub(super) fn emitted(&self) -> Smt {
        self.results[self.states() + 1]
    }
}

impl SmtTerms {
    /// A new variable, for a step to be built from.
    pub fn hole(&self, sort: SmtSort) -> Smt {
        self.plain(SmtOp::Hole(self.holes.replace(self.holes.get() + 1)), &[], sort)
    }

    pub fn transducer(&self, number: usize) -> Rc<Transducer> {
        self.transducers.borrow()[number].clone()
    }

    /// Runs `step` over a list. `holes` stand in it for the element, its position and the states.
    pub fn run(&self, list: Smt, first_states: &[Smt], holes: &[Smt], step: LoopStep) -> LoopStep {
        let results = [&step.states[..], &[step.ok, step.emitted]].concat();
        let (mut varying, mut unknown) = (FxHashSet::from_iter(holes.iter().copied()), FxHashSet::default());
        let parts = self.parts(&results);
        for &part in &parts {
            let node = self.node(part);
            if node.args.iter().any(|arg| varying.contains(arg)) {
                varying.insert(part);
            } else if matches!(node.op, SmtOp::Unknown(_) | SmtOp::Hole(_))
                || node.args.iter().any(|arg| unknown.contains(arg))
            {
                unknown.insert(part);
            }
        }
        let slots = std::cell::RefCell::new(holes.to_vec());
        let slot = |part: Smt| {
            // A list whose form is known stays in the step, where its length can be seen.
            let is_capture = unknown.contains(&part) && !varying.contains(&part) && self.length_bounds(part).is_none();
            let is_slot = holes.contains(&part) || is_capture;
            is_slot.then(|| self.plain(SmtOp::Slot(crate::intern(&mut slots.borrow_mut(), part)), &[], self.sort(part)))
        };
        let done = &mut FxHashMap::default();
        let results = results.iter().map(|&result| self.substitute(result, &slot, done)).collect();
        let transducer = Rc::new(Transducer { results, reads_position: parts.contains(&holes[1]) });
        let number = crate::intern(&mut self.transducers.borrow_mut(), transducer);
        self.results(number, &[&[list, self.count(0)], first_states, &slots.borrow()[holes.len()..]].concat())
    }

    /// The list of what `function` makes of each element.
    pub fn map(&self, list: Smt, function: impl FnOnce(Smt) -> Smt) -> Smt {
        let holes = [self.hole(SmtSort::Value), self.hole(SmtSort::Count)];
        let step = LoopStep { states: Vec::new(), ok: self.bool(true), emitted: self.single(function(holes[0])) };
        self.run(list, &[], &holes, step).emitted
    }

    /// All results of the run with these operands.
    pub fn results(&self, number: usize, operands: &[Smt]) -> LoopStep {
        let transducer = self.transducer(number);
        let result = |at: usize| self.apply(SmtOp::Run(number, at), operands, self.sort(transducer.results[at]));
        let states = transducer.states();
        LoopStep { states: (0..states).map(result).collect(), ok: result(states), emitted: result(states + 1) }
    }

    /// The fewest and the most elements of a list term, or `None` if there is no bound.
    pub(super) fn length_bounds(&self, list: Smt) -> Option<(usize, usize)> {
        let node = self.node(list);
        let of = |at: usize| crate::deep(|| self.length_bounds(node.args[at]));
        match node.op {
            SmtOp::Empty => Some((0, 0)),
            SmtOp::Single => Some((1, 1)),
            SmtOp::Concat => of(0).zip(of(1)).map(|(a, b)| (a.0 + b.0, a.1 + b.1)),
            SmtOp::If => of(1).zip(of(2)).map(|(a, b)| (a.0.min(b.0), a.1.max(b.1))),
            _ => None,
        }
    }

    /// Whether a step's list is its own element or nothing, as a filter's is.
    pub(super) fn is_selection(&self, list: Smt) -> bool {
        let node = self.node(list);
        match node.op {
            SmtOp::Empty => true,
            SmtOp::Single => self.node(node.args[0]).op == SmtOp::Slot(0),
            SmtOp::If => node.args[1..].iter().all(|&branch| crate::deep(|| self.is_selection(branch))),
            _ => false,
        }
    }

    pub(super) fn simpler_run(&self, node: &SmtNode) -> Option<Smt> {
        let list = self.node(*node.args.first()?);
        match (&node.op, &list.op) {
            (&SmtOp::Run(number, result), _) => self.unfolded(number, result, &node.args),
            (SmtOp::Every(ty), &SmtOp::Run(number, result)) => {
                let transducer = self.transducer(number);
                let is_emitted = result > transducer.states();
                is_emitted.then(|| self.every(ty, transducer.emitted())).filter(|&it| it == self.bool(true))
            }
            (SmtOp::Len | SmtOp::At, &SmtOp::Run(number, result)) => {
                let transducer = self.transducer(number);
                if result <= transducer.states() || self.length_bounds(transducer.emitted()) != Some((1, 1)) {
                    return None;
                } else if node.op == SmtOp::Len {
                    return Some(self.len(list.args[0]));
                }
                (transducer.states() == 0).then(|| {
                    let element = self.at(self.step_at(number, &list.args, node.args[1]).emitted, self.count(0));
                    self.choose(self.has_position(list.args[0], node.args[1]), element, self.none())
                })
            }
            _ => None,
        }
    }

    /// The step that a run without states takes at a position.
    pub(super) fn step_at(&self, number: usize, operands: &[Smt], at: Smt) -> LoopStep {
        let alone = [self.single(self.at(operands[0], at)), self.plus(operands[1], at)];
        self.results(number, &[&alone, &operands[FIRST_STATE..]].concat())
    }

    /// One step of the run with these operands, from other states.
    pub fn step(&self, number: usize, operands: &[Smt], [element, position]: [Smt; 2], states: &[Smt]) -> LoopStep {
        let element = self.single(element);
        self.results(number, &[&[element, position], states, &operands[FIRST_STATE + states.len()..]].concat())
    }

    /// When a run has been left before it starts: one of its first states is a flag under which steps do nothing.
    pub(super) fn has_been_left(&self, number: usize, operands: &[Smt]) -> Smt {
        let first = &operands[FIRST_STATE..][..self.transducer(number).states()];
        let is_exit = |&at: &usize| {
            let states = [&first[..at], &[self.bool(true)], &first[at + 1..]].concat();
            let step = self.step(number, operands, [self.hole(SmtSort::Value), self.hole(SmtSort::Count)], &states);
            (step.states, step.ok, step.emitted) == (states, self.bool(true), self.empty())
        };
        let flags = (0..first.len()).filter(|&at| self.sort(first[at]) == SmtSort::Bool);
        self.any(flags.filter(is_exit).map(|at| first[at]))
    }

    fn unfolded(&self, number: usize, result: usize, operands: &[Smt]) -> Option<Smt> {
        let (transducer, list) = (self.transducer(number), self.node(operands[0]));
        let (states, of_step) = (transducer.states(), transducer.results[result]);
        match (&list.op, &list.args[..]) {
            _ if result >= states && [self.bool(true), self.empty()].contains(&of_step) => Some(of_step),
            (SmtOp::Empty, _) if result < states => Some(operands[FIRST_STATE + result]),
            (SmtOp::Empty, _) => Some(if result == states { self.bool(true) } else { self.empty() }),
            (SmtOp::Single, &[element]) => {
                let slot = |part: Smt| match self.node(part).op {
                    SmtOp::Slot(0) => Some(element),
                    SmtOp::Slot(slot) => Some(operands[slot]),
                    _ => None,
                };
                Some(self.substitute(of_step, &slot, &mut FxHashMap::default()))
            }
            (SmtOp::Concat, &[a, b]) => {
                let first = self.results(number, &[&[a], &operands[1..]].concat());
                let position =
                    if transducer.reads_position { self.plus(operands[1], self.len(a)) } else { operands[1] };
                let captures = &operands[FIRST_STATE + states..];
                let second = self.results(number, &[&[b, position], &first.states[..], captures].concat());
                Some(match result.cmp(&states) {
                    std::cmp::Ordering::Less => second.states[result],
                    std::cmp::Ordering::Equal => self.and(first.ok, second.ok),
                    std::cmp::Ordering::Greater => self.concat(first.emitted, second.emitted),
                })
            }
            _ => None,
        }
    }
}
