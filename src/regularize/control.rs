//! Branches, short circuits and scopes: where paths meet, they must agree on the height of the stack.

use super::assignments::{Assigned, Assignments, Atom};
use super::possible::Possible;
use super::walker::{Computed, FrameState, FrameWalker, StackItem, split};
use super::{Impasse, Walked, require};
use crate::code::{Block, Branches, LogicOp, Place, Word};
use crate::deep;

/// A function or scope, which `return` can leave.
#[derive(Default)]
pub struct ReturnPoint {
    /// As it was at the start.
    state: FrameState,
    pub returned: Possible,
}

/// A position on the stack, or a local.
#[derive(Clone, Copy)]
enum FramePosition {
    Stack(usize),
    Local(u32),
}

impl FrameState {
    fn at(&self, position: FramePosition) -> Option<&StackItem> {
        match position {
            FramePosition::Stack(index) => self.stack.get(index),
            FramePosition::Local(index) => self.locals.get(&index),
        }
    }

    fn positions(&self) -> impl Iterator<Item = FramePosition> {
        let locals = self.locals.keys().map(|index| FramePosition::Local(*index));
        (0..self.stack.len()).map(FramePosition::Stack).chain(locals)
    }

    /// Whether all that `earlier` has is still here.
    fn keeps(&self, earlier: &FrameState) -> bool {
        earlier.positions().all(|position| self.at(position) == earlier.at(position))
    }
}

impl FrameWalker<'_, '_> {
    /// What either branch changes, on the stack or in a local, becomes a result of the `if`.
    pub fn branch(&mut self, branches: &Branches, condition: &Computed, place: &Place) -> Walked<()> {
        let start = self.snapshot()?;
        let mut walk = |branch: &Block| {
            self.state = start.clone();
            self.inner_block(|walker| walker.words(branch).map(|()| std::mem::take(&mut walker.state)))
        };
        let mut paths = [walk(&branches[0])?, walk(&branches[1])?];
        let ends: Vec<&FrameState> = paths.iter().filter_map(|(_, end)| end.as_ref()).collect();
        let same_height = ends.iter().all(|end| end.stack.len() == ends[0].stack.len());
        require(same_height, "has branches that leave different numbers of values, or of open thunks")?;
        let mut joined = ends.first().map(|end| FrameState::clone(end));
        let mut changed = Vec::new();
        if let Some(joined) = &mut joined {
            joined.locals.retain(|index, _| ends.iter().all(|end| end.locals.contains_key(index)));
            changed.extend(joined.positions().filter(|&at| ends.iter().any(|end| end.at(at) != start.at(at))));
        }

        let mut results = vec![Possible::default(); changed.len()];
        for (block, end) in &mut paths {
            let Some(end) = end else { continue };
            std::mem::swap(&mut self.block, block);
            let values = self.computed(changed.iter().filter_map(|&at| end.at(at).cloned()).collect());
            std::mem::swap(&mut self.block, block);
            let (atoms, possibles) = split(values?);
            results.iter_mut().zip(&possibles).for_each(|(result, possible)| result.include(possible));
            block.results = Some(atoms);
        }
        let work = Assigned::If(paths.map(|(block, _)| block));
        let atoms = self.assign(work, place.clone(), vec![condition.atom.clone()], changed.len());
        self.state = joined.ok_or(Impasse::Unreached)?;
        for ((position, atom), possible) in changed.into_iter().zip(atoms).zip(results) {
            let item = StackItem::Plain(Computed { atom, possible });
            match position {
                FramePosition::Stack(index) => self.state.stack[index] = item,
                FramePosition::Local(index) => _ = self.state.locals.insert(index, item),
            }
        }
        Ok(())
    }

    pub fn logic(&mut self, op: LogicOp, right: &Block, left: &Computed, place: &Place) -> Walked<()> {
        self.is_tail &= op == LogicOp::Coalesce;
        let (right, result) = self.value_block(right)?;
        let result = if op == LogicOp::Coalesce { result.or(&left.possible) } else { result.or(&Possible::DATA) };
        self.push_results(Assigned::Logic(op, right), place, vec![left.atom.clone()], vec![result])
    }

    pub fn scope(&mut self, body: &Block, place: &Place) -> Walked<()> {
        let state = self.snapshot()?;
        self.return_points.push(ReturnPoint { state, returned: Possible::default() });
        let (body, result) = self.value_block(body)?;
        let returned = self.return_points.pop().expect("it was pushed above").returned;
        self.push_results(Assigned::Scope(body), place, Vec::new(), vec![result.or(&returned)])
    }

    /// `return`.
    pub fn leave(&mut self, item: StackItem, place: &Place) -> Walked<()> {
        let value = self.as_computed(item)?;
        let point = self.return_points.last_mut().expect("the function is one");
        require(self.state.keeps(&point.state), "leaves a scope that has changed a local or the stack under it")?;
        point.returned.include(&value.possible);
        let size = point.state.stack.len() + point.state.locals.len();
        self.analysis.spend(size)?;
        self.push_results(Assigned::Word(Word::Return), place, vec![value.atom], vec![Possible::default()])
    }

    /// Walks a block that adds one value to the stack, and may not run to its end.
    fn value_block(&mut self, block: &Block) -> Walked<(Assignments, Possible)> {
        let start = self.snapshot()?;
        let (mut assignments, value) = self.inner_block(|walker| {
            walker.words(block)?;
            let adds_one = walker.state.stack.len() == start.stack.len() + 1 && walker.state.keeps(&start);
            require(adds_one, "has a block that changes a local or the stack under it: use `if`")?;
            let top = walker.state.stack.pop().expect("it has been added");
            walker.as_computed(top)
        })?;
        self.state = start;
        let (atom, possible): (Option<Atom>, _) = value.map(|value| (value.atom, value.possible)).unzip();
        assignments.results = atom.map(|atom| vec![atom]);
        Ok((assignments, possible.unwrap_or_default()))
    }

    /// The assignments of `walk`, and what it gives if it reaches its end.
    fn inner_block<T>(&mut self, walk: impl FnOnce(&mut Self) -> Walked<T>) -> Walked<(Assignments, Option<T>)> {
        let inner = Assignments { first_temporary: self.temporaries, ..Assignments::default() };
        let outer = std::mem::replace(&mut self.block, inner);
        self.depth += 1;
        let walked = deep(|| walk(self));
        self.depth -= 1;
        let end = self.unless_unreached(walked)?;
        Ok((std::mem::replace(&mut self.block, outer), end))
    }

    fn snapshot(&mut self) -> Walked<FrameState> {
        self.analysis.spend(self.state.stack.len() + self.state.locals.len())?;
        Ok(self.state.clone())
    }
}
