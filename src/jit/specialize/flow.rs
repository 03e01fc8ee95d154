//! Control flow over symbols: branches, scopes, and variables that loops change.

use super::layout::Layout;
use super::sym::Sym;
use super::{Ended, Flow, Specializer};
use crate::jit::ir::{CellId, Id, RegionId, RegionKind, Stmt, Terminator, Ty, Unary};

/// An open scope, and the regions that have left it so far, each with its result.
pub type Exits = Vec<(RegionId, Sym)>;

/// A symbol that one round of a loop leaves for the next.
pub struct Variable {
    place: u64,
    /// Unknown until a pass has met a value for it.
    layout: Option<Layout>,
    cells: Vec<CellId>,
}

impl Specializer<'_> {
    /// Runs `side` for each truth that `condition` can have, and joins what they give.
    pub(super) fn branch_all(
        &mut self,
        condition: Id,
        mut side: impl FnMut(&mut Self, bool) -> Flow<Vec<Sym>>,
    ) -> Flow<Vec<Sym>> {
        if let Some(truth) = self.emit.known(condition) {
            return side(self, truth == 1);
        }
        let site = self.site;
        let mut works_on_lanes = Vec::new();
        let [then, otherwise] = [true, false].map(|truth| {
            let lane_operations = self.pass.lane_operations;
            self.emit.enter(RegionKind::Branch);
            self.emit.learn(condition, truth);
            let results = crate::deep(|| side(self, truth));
            self.site = site;
            works_on_lanes.extend(results.is_ok().then_some(self.pass.lane_operations > lane_operations));
            (self.emit.leave(), results)
        });
        self.pass.may_skip_lanes |= matches!(works_on_lanes[..], [first, second] if first != second);
        let branches = [then.0.region, otherwise.0.region];
        let (truth, level, results) = match (then, otherwise) {
            ((_, Ok(then)), (_, Ok(otherwise))) => return self.join(condition, branches, [then, otherwise]),
            ((level, Ok(results)), _) => (true, level, results),
            (_, (level, Ok(results))) => (false, level, results),
            _ => {
                self.emit.push(Stmt::If { condition, branches, results: Vec::new() });
                return Err(Ended);
            }
        };
        // Only one side goes on, so it does that in the open region, and what it has learned still holds.
        let ended = branches[usize::from(truth)];
        if self.only_bails(ended) {
            let holds = if truth { condition } else { self.emit.unary(Unary::Not, condition) };
            self.guard(holds)?;
        } else {
            let empty = self.emit.enter(RegionKind::Branch);
            self.emit.end(Terminator::Yield(Vec::new()));
            self.emit.leave();
            let branches = if truth { [empty, ended] } else { [ended, empty] };
            self.emit.push(Stmt::If { condition, branches, results: Vec::new() });
        }
        self.emit.absorb(level);
        Ok(results)
    }

    pub(super) fn branch(&mut self, condition: Id, mut side: impl FnMut(&mut Self, bool) -> Flow<Sym>) -> Flow<Sym> {
        Ok(self.branch_all(condition, |this, truth| Ok(vec![side(this, truth)?]))?.remove(0))
    }

    /// A branch whose sides each give a bool.
    pub(super) fn branch_bool(&mut self, condition: Id, mut side: impl FnMut(&mut Self, bool) -> Flow<Id>) -> Flow<Id> {
        let answer = self.branch(condition, |this, truth| side(this, truth).map(Sym::bool))?;
        self.scalar(&answer, Ty::Bool)
    }

    /// What `test` gives where `condition` holds, and else `otherwise`.
    pub(super) fn test_if(
        &mut self,
        condition: Id,
        otherwise: bool,
        mut test: impl FnMut(&mut Self) -> Flow<Id>,
    ) -> Flow<Id> {
        self.branch_bool(condition, |this, holds| if holds { test(this) } else { Ok(this.emit.bool(otherwise)) })
    }

    pub(super) fn when(&mut self, condition: Id, mut then: impl FnMut(&mut Self) -> Flow<()>) -> Flow<()> {
        let side = |this: &mut Self, truth| if truth { then(this) } else { Ok(()) }.map(|()| Vec::new());
        self.branch_all(condition, side).map(drop)
    }

    /// Whether a region that has ended never jumps anywhere, and has no failed speculation to report.
    fn only_bails(&self, region: RegionId) -> bool {
        self.emit.func.regions_in(region).all(|inner| {
            let jumps = matches!(inner.end, Terminator::Exit(..) | Terminator::Repeat(..));
            !jumps && !inner.stmts.iter().any(|stmt| matches!(stmt, Stmt::Assume(..)))
        })
    }

    fn join(&mut self, condition: Id, branches: [RegionId; 2], results: [Vec<Sym>; 2]) -> Flow<Vec<Sym>> {
        let differing: Vec<usize> = (0..results[0].len()).filter(|&at| !results[0][at].is(&results[1][at])).collect();
        let mut layouts = Vec::new();
        for &at in &differing {
            let (a, b) = (self.layout_of(&results[0][at]), self.layout_of(&results[1][at]));
            layouts.push(self.either(&a, &b));
        }
        for (&branch, results) in branches.iter().zip(&results) {
            self.end_region(branch, differing.iter().map(|&at| &results[at]).zip(&layouts), Terminator::Yield);
        }
        let types: Vec<_> = layouts.iter().flat_map(Layout::types).collect();
        let mut registers = self.emit.choose(condition, branches, &types).into_iter();
        let [mut joined, _] = results;
        for (at, layout) in differing.into_iter().zip(&layouts) {
            joined[at] = self.assemble(layout, &mut |_, _, _| registers.next().expect("there is one for each type"));
        }
        Ok(joined)
    }

    /// Ends a region that has been left, with these symbols in these layouts.
    fn end_region<'s>(
        &mut self,
        region: RegionId,
        mut results: impl Iterator<Item = (&'s Sym, &'s Layout)>,
        end: impl FnOnce(Vec<Id>) -> Terminator,
    ) {
        self.emit.reopen(region);
        let mut registers = Vec::new();
        let flattened = results.try_for_each(|(sym, layout)| self.flatten(sym, layout, &mut registers));
        self.emit.end(flattened.map_or(Terminator::Bail, |()| end(registers)));
        self.emit.leave();
    }

    /// Runs `body` in a scope that it can [leave](Self::leave_scope) early. Those of `slots` that have a layout can
    /// change when the scope starts again.
    pub(super) fn scope(
        &mut self,
        mut slots: Vec<Sym>,
        layouts: &[Option<Layout>],
        body: impl FnOnce(&mut Self, Vec<Sym>) -> Flow<Sym>,
    ) -> Flow<Sym> {
        let (mut arguments, mut params) = (Vec::new(), Vec::new());
        let changing = || layouts.iter().enumerate().filter_map(|(at, layout)| Some((at, layout.as_ref()?)));
        changing().try_for_each(|(at, layout)| self.flatten(&slots[at], layout, &mut arguments))?;
        let region = self.emit.enter(if layouts.is_empty() { RegionKind::Plain } else { RegionKind::Loop });
        for (at, layout) in changing() {
            slots[at] = self.given(layout, &mut params);
        }
        self.exits.push(Exits::new());
        if let Ok(result) = body(self, slots) {
            self.leave_scope(result);
        }
        let left = self.exits.pop().expect("the scope is open");
        self.emit.leave();

        let layouts: Vec<Layout> = left.iter().map(|(_, result)| self.layout_of(result)).collect();
        let layout = layouts.into_iter().reduce(|a, b| self.either(&a, &b));
        let mut results = Vec::new();
        let result = layout.map(|layout| {
            for (from, result) in &left {
                self.end_region(*from, [(result, &layout)].into_iter(), |values| Terminator::Exit(region, values));
            }
            self.given(&layout, &mut results)
        });
        self.emit.push(Stmt::Scope { body: region, params, arguments, results });
        result.ok_or(Ended)
    }

    pub(super) fn leave_scope(&mut self, result: Sym) -> Ended {
        self.leave(self.exits.len() - 1, result)
    }

    /// Leaves one of the open scopes, of which the outermost is 0.
    pub(super) fn leave(&mut self, scope: usize, result: Sym) -> Ended {
        let region = self.emit.region();
        self.exits[scope].push((region, result));
        // The scope and the values are filled in once all its results are known.
        self.emit.end(Terminator::Exit(region, Vec::new()));
        Ended
    }

    /// A variable for the loop that comes next. Without a first value it must be set before it is read.
    pub(super) fn variable(&mut self, place: u64, first: Option<&Sym>) -> Flow<Variable> {
        let layout = first.map(|first| self.widen(place, 0, first)).or_else(|| self.hint(place, 0));
        self.pass.relied_on.insert(place);
        let mut registers = Vec::new();
        match (&layout, first) {
            (Some(layout), Some(first)) => self.flatten(first, layout, &mut registers)?,
            (Some(layout), None) => registers.extend(layout.types().into_iter().map(|ty| self.emit.constant(ty, 0))),
            (None, _) => {}
        }
        let cells: Vec<CellId> = registers.into_iter().map(|first| self.emit.cell(first)).collect();
        if layout.as_ref().is_some_and(Layout::holds_objects) {
            self.emit.func.object_cells.extend(&cells);
        }
        Ok(Variable { place, layout, cells })
    }

    pub(super) fn read(&mut self, variable: &Variable) -> Flow<Sym> {
        let (layout, mut cells) = (variable.layout.as_ref().ok_or(Ended)?, variable.cells.iter());
        Ok(self.assemble(layout, &mut |this, _, bounds| this.emit.get(*cells.next().expect("one for each"), bounds)))
    }

    pub(super) fn write(&mut self, variable: &Variable, value: &Sym) -> Flow<()> {
        let wider = self.widen(variable.place, 0, value);
        // If the layout does not do, another pass is due. This one goes on, to find more hints.
        let Some(layout) = variable.layout.as_ref().filter(|layout| layout.is(&wider)) else { return Ok(()) };
        let mut registers = Vec::new();
        self.flatten(value, layout, &mut registers)?;
        variable.cells.iter().zip(registers).for_each(|(&cell, id)| self.emit.push(Stmt::Set(cell, id)));
        Ok(())
    }
}
