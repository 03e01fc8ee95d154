//! Writes one function of a graph, and optimizes as it goes: a node that exists is shared, and one that a loop does
//! not change is put before that loop.
//!
//! # Depth
//!
//! The regions under construction form a stack. A statement with regions joins its parent only when it is complete,
//! so whatever is added to an outer region meanwhile runs before it: that is all there is to hoisting.
//!
//! A branch or guard teaches *facts*: tighter bounds that hold in one region. The *depth* of a node is that of the
//! innermost region that defines it or knows a fact about it. Nothing is hoisted above the depth of what it reads, so
//! a node that was simplified by a fact stays where the fact holds.

use rustc_hash::FxHashMap;

use super::{
    Binary, Bounds, CellId, Func, GuardId, Id, Op, Premise, Region, RegionId, RuntimeId, Stmt, Terminator, Ty, Unary,
    ValueDef,
};

#[derive(Default)]
pub struct Emitter {
    pub func: Func,
    open: Vec<OpenRegion>,
    /// For each node, the place in `open` of the region that defines it.
    depths: Vec<usize>,
    constants: FxHashMap<(Ty, u64), Id>,
    /// Whether to keep what can bail out from running where the program would not run it.
    no_hoisting: bool,
}

/// A region under construction, and what is known in it.
#[derive(Default)]
pub struct OpenRegion {
    pub region: RegionId,
    kind: RegionKind,
    defined: Vec<Id>,
    nodes: FxHashMap<(Ty, Op), Id>,
    /// The results of allocations and of runtime calls, by their operands.
    shared: FxHashMap<(Option<RuntimeId>, Vec<Id>), [Id; 2]>,
    facts: FxHashMap<Id, Bounds>,
    /// In a debug build: the nodes that have facts, each with the guard or branch that taught one.
    premises: Vec<(Id, Premise)>,
    /// Whether it is a branch that has not yet learned its condition.
    awaits_condition: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum RegionKind {
    /// Runs once whenever its parent does.
    #[default]
    Plain,
    Branch,
    Loop,
    /// Was complete, and gets a few more statements. Nothing is hoisted out of it.
    Reopened,
}

/// What is lost if a statement runs where the program would not have run it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Hazard {
    Nothing,
    /// It may overflow, which programs seldom test for beforehand.
    Overflow,
    /// It may fail in a way that a branch is likely to have ruled out, such as a division by zero.
    Fault,
}

/// The most statements in a branch that runs speculatively, in place of a jump. Gain: 1.5x on `collatz`.
const MAX_SPECULATED: usize = 4;

impl Emitter {
    pub fn new(no_hoisting: bool) -> Emitter {
        let mut emitter = Emitter { no_hoisting, ..Emitter::default() };
        emitter.enter(RegionKind::Plain);
        emitter
    }

    // Regions.

    pub fn enter(&mut self, kind: RegionKind) -> RegionId {
        let region = RegionId(self.func.regions.len() as u32);
        self.func.regions.push(Region::default());
        self.open_level(region, kind);
        region
    }

    pub fn reopen(&mut self, region: RegionId) {
        self.open_level(region, RegionKind::Reopened);
    }

    fn open_level(&mut self, region: RegionId, kind: RegionKind) {
        let awaits_condition = kind == RegionKind::Branch;
        self.open.push(OpenRegion { region, kind, awaits_condition, ..OpenRegion::default() });
    }

    pub fn leave(&mut self) -> OpenRegion {
        self.open.pop().expect("a region is open")
    }

    pub fn region(&self) -> RegionId {
        self.open[self.top()].region
    }

    pub fn is_in_loop(&self) -> bool {
        self.open.iter().any(|level| level.kind == RegionKind::Loop)
    }

    pub fn push(&mut self, stmt: Stmt) {
        self.push_at(self.top(), stmt);
    }

    /// Sets how the open region ends. Without this, it bails out.
    pub fn end(&mut self, end: Terminator) {
        let region = self.region();
        self.func[region].end = end;
    }

    /// Moves a region that has been left to the end of the open one, with all that is known in it.
    pub fn absorb(&mut self, level: OpenRegion) {
        let top = self.top();
        for id in &level.defined {
            self.depths[id.index()] = top;
        }
        self.inline(level.region);
        let open = &mut self.open[top];
        open.defined.extend(level.defined);
        open.nodes.extend(level.nodes);
        open.shared.extend(level.shared);
        open.facts.extend(level.facts);
        open.premises.extend(level.premises);
    }

    /// Runs one of two regions, which yield `results`. Cheap ones both run, and the results are selected.
    pub fn choose(&mut self, condition: Id, branches: [RegionId; 2], types: &[Ty]) -> Vec<Id> {
        let mut yields = branches.map(|branch| self.func[branch].end.values().to_vec());
        // A branch that came to bail out after all gives nothing.
        let yielding = yields.iter().find(|values| values.len() == types.len()).cloned();
        let is_whole = yields[0].len() == yields[1].len() && yielding.is_some();
        if !is_whole {
            let zeros: Vec<Id> = types.iter().map(|&ty| self.constant(ty, 0)).collect();
            yields = [yielding.unwrap_or_else(|| zeros.clone()), zeros];
        }
        if !branches.iter().all(|&branch| self.is_cheap(branch)) {
            let bounds = |index: usize| self.func[yields[0][index]].bounds.union(self.func[yields[1][index]].bounds);
            let bounds: Vec<_> = (0..types.len()).map(bounds).collect();
            let results: Vec<_> = types.iter().zip(bounds).map(|(&ty, bounds)| self.given(ty, bounds)).collect();
            self.push(Stmt::If { condition, branches, results: results.clone() });
            let is_same = |index: usize| is_whole && yields[0][index] == yields[1][index];
            return (0..types.len()).map(|at| if is_same(at) { yields[0][at] } else { results[at] }).collect();
        }
        for branch in branches {
            self.inline(branch);
        }
        // What the branches knew of these values holds only here, so the selections must not be hoisted.
        self.enter(RegionKind::Reopened);
        let results = yields[0].iter().zip(&yields[1]).map(|(&a, &b)| self.select(condition, a, b)).collect();
        let level = self.leave();
        self.absorb(level);
        results
    }

    fn is_cheap(&self, region: RegionId) -> bool {
        let cheap = |stmt: &Stmt| {
            let Stmt::Let(id) = *stmt else { return false };
            let quick = match self.func[id].op {
                Op::Unary(op, _) => matches!(op, Unary::Neg | Unary::Abs | Unary::Not | Unary::ToFloat | Unary::Bits),
                Op::Binary(op, ..) => {
                    !matches!(op, Binary::Div | Binary::FloorDiv | Binary::Mod | Binary::Pow | Binary::Math(_))
                }
                op => matches!(op, Op::Compare(..) | Op::Select(..)),
            };
            quick && !(self.no_hoisting && self.func.can_bail(id))
        };
        let Region { stmts, end } = &self.func[region];
        matches!(end, Terminator::Yield(values) if values.len() <= MAX_SPECULATED)
            && stmts.len() <= MAX_SPECULATED
            && stmts.iter().all(cheap)
    }

    fn inline(&mut self, region: RegionId) {
        for stmt in std::mem::take(&mut self.func[region].stmts) {
            self.push(stmt);
        }
    }

    fn top(&self) -> usize {
        self.open.len() - 1
    }

    fn push_at(&mut self, depth: usize, stmt: Stmt) {
        self.func[self.open[depth].region].stmts.push(stmt);
    }

    // Nodes.

    pub fn constant(&mut self, ty: Ty, bits: u64) -> Id {
        if let Some(&id) = self.constants.get(&(ty, bits)) {
            return id;
        }
        let bounds = if ty == Ty::Float { Bounds::ANY } else { Bounds::exactly(bits.cast_signed()) };
        let id = self.define(0, ValueDef { ty, op: Op::Const(bits), bounds });
        self.constants.insert((ty, bits), id);
        id
    }

    pub fn int(&mut self, value: i64) -> Id {
        self.constant(Ty::Int, value.cast_unsigned())
    }

    pub fn float(&mut self, value: f64) -> Id {
        self.constant(Ty::Float, value.to_bits())
    }

    pub fn bool(&mut self, value: bool) -> Id {
        self.constant(Ty::Bool, value.into())
    }

    /// A parameter of the open region, or a result of the statement that it gets next.
    pub fn given(&mut self, ty: Ty, bounds: Bounds) -> Id {
        self.define(self.top(), ValueDef { ty, op: Op::Given, bounds })
    }

    pub fn cell(&mut self, start: Id) -> CellId {
        let cell = CellId(self.func.cells.len() as u32);
        self.func.cells.push(self.func.ty(start));
        self.push(Stmt::Set(cell, start));
        cell
    }

    pub fn get(&mut self, cell: CellId, bounds: Bounds) -> Id {
        self.here(ValueDef { ty: self.func[cell], op: Op::Get(cell), bounds })
    }

    /// An int that is worked out just here, and not shared: a load of what may change.
    pub fn fresh(&mut self, op: Op) -> Id {
        let id = self.here(ValueDef { ty: Ty::Int, op, bounds: Bounds::ANY });
        self.record_dependencies(id, &[]);
        id
    }

    /// A copy of `int` that keeps its readers from being hoisted out of the regions that have facts about `by`.
    pub fn pinned(&mut self, int: Id, by: Id) -> Id {
        if self.depth(by) <= self.depth(int) {
            return int;
        }
        self.here(ValueDef { ty: Ty::Int, op: Op::Unary(Unary::Bits, int), bounds: self.bounds(int) })
    }

    /// Keeps `result` as deep as the `operands` that it was worked out from. An int may be constant only thanks to facts
    /// about them, and a read at that index must not be hoisted out of a loop that has no rounds.
    pub fn as_deep_as(&mut self, result: Id, operands: [Id; 2]) -> Id {
        let (node, depth) = (&self.func[result], self.depth(operands[0]).max(self.depth(operands[1])));
        match *node {
            ValueDef { ty: Ty::Int, op: op @ Op::Const(_), bounds } if depth > self.depth(result) => {
                self.define(depth, ValueDef { ty: Ty::Int, op, bounds })
            }
            _ => result,
        }
    }

    fn here(&mut self, node: ValueDef) -> Id {
        let id = self.define(self.top(), node);
        self.push(Stmt::Let(id));
        id
    }

    /// A node, as it is. It may run wherever its operands and all of `after` are as well known as here: a load names
    /// there the tags and lengths that make it safe.
    pub fn node(&mut self, ty: Ty, op: Op, bounds: Bounds, after: &[Id]) -> Id {
        if let Some(&id) = self.open.iter().rev().find_map(|level| level.nodes.get(&(ty, op))) {
            return id;
        }
        let id = self.define(self.top(), ValueDef { ty, op, bounds });
        let risk = match op {
            _ if !self.func.can_bail(id) => Hazard::Nothing,
            Op::Binary(Binary::Add | Binary::Sub | Binary::Mul, ..) => Hazard::Overflow,
            _ => Hazard::Fault,
        };
        let depth = self.hoisted(op.operands().chain(after.iter().copied()), risk);
        let top = self.top();
        self.open[top].defined.pop();
        self.open[depth].defined.push(id);
        self.depths[id.index()] = depth;
        self.open[depth].nodes.insert((ty, op), id);
        self.push_at(depth, Stmt::Let(id));
        self.record_dependencies(id, after);
        id
    }

    /// Notes that a load is known to give `int`, in the rest of the open region.
    pub fn forward(&mut self, load: Op, int: Id) {
        let top = self.top();
        self.open[top].nodes.insert((Ty::Int, load), int);
    }

    /// For the verifier: a load depends on each guard and branch that has told something of its operands or of `after`.
    fn record_dependencies(&mut self, id: Id, after: &[Id]) {
        let op = self.func[id].op;
        if !cfg!(debug_assertions) || !matches!(op, Op::Load { .. } | Op::Element { .. }) {
            return;
        }
        for &(subject, premise) in self.open.iter().flat_map(|level| &level.premises) {
            if after.contains(&subject) || op.operands().any(|operand| operand == subject) {
                self.func.guard_dependencies.push((id, premise));
            }
        }
    }

    /// The address of new memory that holds these words.
    pub fn object(&mut self, words: Vec<Id>, pointer: Option<usize>) -> Id {
        let allocate = |words, [object, _]: [Id; 2]| Stmt::Allocate { object, words, pointer };
        self.shared(None, words, Bounds::ANY, Hazard::Nothing, allocate)[0]
    }

    /// The tag and the word of a runtime call's result. Only one that `is_cheap` is shared and hoisted.
    pub fn runtime_call(&mut self, callee: RuntimeId, arguments: Vec<Id>, tags: Bounds, is_cheap: bool) -> [Id; 2] {
        let call = |arguments, result| Stmt::Runtime { call: callee, arguments, result };
        if is_cheap {
            return self.shared(Some(callee), arguments, tags, Hazard::Overflow, call);
        }
        let result = [tags, Bounds::ANY].map(|bounds| self.given(Ty::Int, bounds));
        self.push(call(arguments, result));
        result
    }

    fn shared(
        &mut self,
        callee: Option<RuntimeId>,
        operands: Vec<Id>,
        first: Bounds,
        risk: Hazard,
        stmt: impl FnOnce(Vec<Id>, [Id; 2]) -> Stmt,
    ) -> [Id; 2] {
        let key = (callee, operands);
        if let Some(&results) = self.open.iter().rev().find_map(|level| level.shared.get(&key)) {
            return results;
        }
        let depth = self.hoisted(key.1.iter().copied(), risk);
        let given = |bounds| ValueDef { ty: Ty::Int, op: Op::Given, bounds };
        let results = [first, Bounds::ANY].map(|bounds| self.define(depth, given(bounds)));
        self.push_at(depth, stmt(key.1.clone(), results));
        self.open[depth].shared.insert(key, results);
        results
    }

    fn define(&mut self, depth: usize, mut node: ValueDef) -> Id {
        if node.ty == Ty::Bool {
            node.bounds = node.bounds.intersection(Bounds::BOOL);
        }
        let id = Id(self.func.nodes.len() as u32);
        self.func.nodes.push(node);
        self.depths.push(depth);
        self.open[depth].defined.push(id);
        id
    }

    /// Where a statement that reads `operands` belongs: just outside the outermost loop that it can leave.
    fn hoisted(&self, operands: impl Iterator<Item = Id>, risk: Hazard) -> usize {
        let floor = operands.map(|id| self.depth(id)).max().unwrap_or(0);
        let mut target = self.top();
        for depth in (floor + 1..=self.top()).rev() {
            match self.open[depth].kind {
                _ if self.no_hoisting && risk != Hazard::Nothing => break,
                RegionKind::Branch if risk == Hazard::Fault => break,
                RegionKind::Reopened => break,
                RegionKind::Loop => target = depth - 1,
                RegionKind::Plain | RegionKind::Branch => {}
            }
        }
        target
    }

    fn depth(&self, id: Id) -> usize {
        let learned = self.open.iter().rposition(|level| level.facts.contains_key(&id));
        learned.unwrap_or(0).max(self.depths[id.index()]).min(self.top())
    }

    // Facts.

    /// What is known of an int or bool here.
    pub fn bounds(&self, id: Id) -> Bounds {
        let facts = self.open.iter().filter_map(|level| level.facts.get(&id));
        facts.fold(self.func[id].bounds, |bounds, fact| bounds.intersection(*fact))
    }

    /// The bits of a scalar that can have only one value here.
    pub fn known(&self, id: Id) -> Option<u64> {
        self.func.constant(id).or_else(|| self.bounds(id).only().map(i64::cast_unsigned))
    }

    /// Notes that `condition` is `truth` in the rest of the open region. The first thing that a branch learns is its
    /// condition. The verifier takes anything else on trust, such as what a runtime call has found.
    pub fn learn(&mut self, condition: Id, truth: bool) {
        let top = self.top();
        let is_branch = std::mem::take(&mut self.open[top].awaits_condition);
        self.learn_at(top, condition, truth, is_branch.then_some(Premise { condition, truth }));
    }

    fn learn_at(&mut self, depth: usize, condition: Id, truth: bool, premise: Option<Premise>) {
        self.narrow(depth, condition, Bounds::exactly(truth.into()), premise);
        match self.func[condition].op {
            Op::Unary(Unary::Not, inner) => self.learn_at(depth, inner, !truth, premise),
            Op::Binary(op @ (Binary::And | Binary::Or), a, b) if truth == (op == Binary::And) => {
                for side in [a, b] {
                    crate::deep(|| self.learn_at(depth, side, truth, premise));
                }
            }
            Op::Compare(comparison, a, b) if self.func.ty(a) == Ty::Int => {
                let comparison = if truth { comparison } else { comparison.negated() };
                for (id, comparison, other) in [(a, comparison, b), (b, comparison.mirrored(), a)] {
                    // A fact about the operand from further out would only keep its other uses from being hoisted.
                    if self.depths[id.index()] >= self.depths[other.index()] && self.depth(other) <= depth {
                        self.narrow(depth, id, Bounds::ANY.given(comparison, self.bounds(other)), premise);
                        if self.depth(id) <= depth {
                            self.narrow(depth, id, self.bounds(id).given(comparison, self.bounds(other)), premise);
                        }
                    }
                }
            }
            _ => {}
        }
    }

    fn narrow(&mut self, depth: usize, id: Id, bounds: Bounds, premise: Option<Premise>) {
        let known = self.bounds(id);
        if known.intersection(bounds) != known {
            let fact = self.open[depth].facts.entry(id).or_insert(bounds);
            *fact = fact.intersection(bounds);
            if cfg!(debug_assertions)
                && let Some(premise) = premise
            {
                self.open[depth].premises.push((id, premise));
            }
        }
    }

    /// Bails out unless `condition` holds. A `speculation` tells that this is no fault of the program.
    /// Gives `false` if it never holds.
    #[must_use]
    pub fn guard(&mut self, condition: Id, speculation: Option<GuardId>) -> bool {
        if let Some(holds) = self.known(condition) {
            return holds == 1;
        }
        let risk = if speculation.is_some() { Hazard::Overflow } else { Hazard::Fault };
        let depth = self.hoisted([condition].into_iter(), risk);
        let stmt = speculation.map_or(Stmt::Guard(condition), |speculation| Stmt::Assume(condition, speculation));
        self.push_at(depth, stmt);
        self.learn_at(depth, condition, true, Some(Premise { condition, truth: true }));
        true
    }
}
