//! Turns the cells of a fold into sinks, where its step is really a reduction. The rounds then no longer wait for each
//! other, and the loop can run on vector units and threads.
//!
//! A loop is changed only if that frees it of all its cells. One sum of floats may stay, since its order matters: it
//! becomes a single addition in each round, which is a scan.
//!
//! # Overflow
//!
//! A fold fails if any partial sum overflows, and a sink only if the total does. So the loop also finds its largest
//! addend, and it is assumed afterward that no sum of so many such addends can overflow.

use super::{
    Binary, Bounds, CellId, Comparison, Func, FuncId, Graph, GuardId, Id, Loop, Op, Region, RegionId, Sink, SinkId,
    SinkKind, Stmt, Terminator, Ty, Unary, identity,
};

/// An addend that is known to be no larger than this needs no watching.
const SMALL_ADDEND: i64 = 1 << 31;
/// Half of what an int holds, which leaves room for the rounding of the estimate.
const SAFE_TOTAL: f64 = (1_u64 << 62) as f64;
/// The most statements that are run a second time, for the round before.
const MOST_REPEATED: usize = 24;

/// What the rounds of a loop do with a cell.
enum Recurrence {
    /// Each sets it to what it holds.
    Unchanged,
    /// Each sets it to a value that depends on no cell. These nodes work that value out, in order.
    Previous { value: Id, nodes: Vec<Id> },
    /// Some set it to `value`, which does not depend on it: those in which the condition, if any, has this truth.
    Latest { value: Id, only_if: Option<(Id, bool)> },
    /// It is a float, which `value` replaces if `beats` holds between the two.
    Record { value: Id, beats: Comparison },
    /// They combine it with other values by `Add`, `Min` or `Max`. These nodes are the states that it goes through.
    Chain { op: Binary, states: Vec<Id> },
}

impl Graph {
    /// Changes the entry's outermost loops. `guard` is for the speculation that the order of their steps does not matter.
    pub fn split_folds(&mut self, guard: GuardId) {
        let mut has_changed = false;
        for at in (0..self[FuncId(0)][Func::BODY].stmts.len()).rev() {
            let func = &self[FuncId(0)];
            let Stmt::Loop(looped) = &func[Func::BODY].stmts[at] else { continue };
            let Some(recurrences) = self.recurrences(func, looped) else { continue };
            let (looped, func) = (looped.clone(), &mut self[FuncId(0)]);
            let mut splitter = FoldSplitter { func, looped, guard, before: Vec::new(), after: Vec::new() };
            for (cell, recurrence) in recurrences {
                splitter.split(cell, recurrence);
            }
            let FoldSplitter { func, looped, before, after, .. } = splitter;
            func[Func::BODY].stmts.splice(at..=at, [before, vec![Stmt::Loop(looped)], after].concat());
            has_changed = true;
        }
        if has_changed {
            self[FuncId(0)].prune();
        }
    }

    fn recurrences(&self, func: &Func, looped: &Loop) -> Option<Vec<(CellId, Recurrence)>> {
        let (cells, survey) = (func.carried_cells(looped), self.survey(func, looped));
        if cells.is_empty() || survey.exits || survey.needs_heap {
            return None;
        }
        let uses = func.uses();
        let recurrence = |&cell: &CellId| Some((cell, CellUses::of(func, looped, &uses, cell)?.recurrence()?));
        let recurrences: Vec<_> = cells.iter().map(recurrence).collect::<Option<_>>()?;
        let is_scan = |(cell, recurrence): &&(CellId, Recurrence)| {
            func[*cell] == Ty::Float && matches!(recurrence, Recurrence::Chain { op: Binary::Add, .. })
        };
        // Machine code overlaps several sums, where scans would take turns.
        let most_scans = usize::from(!survey.is_heavy && !survey.allocates);
        (recurrences.iter().filter(is_scan).count() <= most_scans).then_some(recurrences)
    }
}

/// A cell that a round sets at most once, after it has read it.
struct CellUses<'a> {
    func: &'a Func,
    looped: &'a Loop,
    uses: &'a [u32],
    cell: CellId,
    /// Those of the body and its branches. An `if` comes after the statements inside it.
    stmts: Vec<&'a Stmt>,
    reads: Vec<Id>,
    next: Id,
}

impl<'a> CellUses<'a> {
    fn of(func: &'a Func, looped: &'a Loop, uses: &'a [u32], cell: CellId) -> Option<Self> {
        let mut stmts = Vec::new();
        in_order(func, looped.body, &mut stmts);
        let (mut reads, mut next) = (Vec::new(), None);
        for stmt in &stmts {
            match **stmt {
                Stmt::Let(id) if func[id].op == Op::Get(cell) && next.is_none() => reads.push(id),
                Stmt::Set(set, value) if set == cell => next = Some(value),
                _ => {}
            }
        }
        let mentions = func.cells_in(looped.body).into_iter().filter(|&used| used == cell).count();
        (mentions == reads.len() + 1).then_some(CellUses { func, looped, uses, cell, stmts, reads, next: next? })
    }

    fn recurrence(&self) -> Option<Recurrence> {
        if self.reads.contains(&self.next) {
            return Some(Recurrence::Unchanged);
        }
        // An object that one round makes may be gone in the next.
        if self.func.object_cells.contains(&self.cell) {
            return None;
        }
        if self.reads.is_empty() {
            return Some(Recurrence::Latest { value: self.next, only_if: None });
        }
        self.chain().or_else(|| self.choice()).or_else(|| self.previous())
    }

    /// The value is worked out again in the next round, so no guard may come before it: with threads, the round before
    /// may not have passed that guard.
    fn previous(&self) -> Option<Recurrence> {
        let (func, body) = (self.func, &self.func[self.looped.body].stmts);
        if !body.iter().any(|stmt| matches!(stmt, Stmt::Set(cell, _) if *cell == self.cell)) {
            return None;
        }
        let (mut needed, mut nodes) = (vec![self.next], Vec::new());
        for stmt in body.iter().rev() {
            match *stmt {
                Stmt::Let(id) if !needed.contains(&id) => {}
                Stmt::Let(id) if matches!(func[id].op, Op::Get(_) | Op::Room) => return None,
                Stmt::Let(id) => {
                    needed.extend(func[id].op.operands());
                    nodes.push(id);
                }
                Stmt::Set(..) | Stmt::Feed(..) => {}
                _ if nodes.is_empty() && !func.defined(stmt).contains(&self.next) => {}
                _ => return None,
            }
        }
        nodes.reverse();
        (nodes.len() <= MOST_REPEATED).then_some(Recurrence::Previous { value: self.next, nodes })
    }

    /// One step that either keeps the cell or replaces it.
    fn choice(&self) -> Option<Recurrence> {
        let (func, [held]) = (self.func, &self.reads[..]) else { return None };
        let uses = |id: Id| self.uses[id.index()];
        let other_than_held = |a: Id, b: Id| if a == *held { Some(b) } else { (b == *held).then_some(a) };
        match func[self.next].op {
            _ if uses(self.next) != 1 => None,
            Op::Select(condition, a, b) if uses(*held) == 1 => {
                Some(Recurrence::Latest { value: other_than_held(a, b)?, only_if: Some((condition, b == *held)) })
            }
            Op::Binary(op @ (Binary::And | Binary::Or), a, b) if uses(*held) == 1 && func[self.cell] == Ty::Bool => {
                let value = other_than_held(a, b)?;
                Some(Recurrence::Latest { value, only_if: Some((value, op == Binary::Or)) })
            }
            Op::Select(condition, a, b) if uses(*held) == 2 && uses(condition) == 1 && func[self.cell] == Ty::Float => {
                // Without `nan` and ties, which are ruled out later, it does not matter how the test is put.
                let op = func.extreme_selected(condition, a, b)?;
                let beats = if op == Binary::Min { Comparison::Lt } else { Comparison::Gt };
                Some(Recurrence::Record { value: other_than_held(a, b)?, beats })
            }
            _ => None,
        }
    }

    fn chain(&self) -> Option<Recurrence> {
        let func = self.func;
        let (mut states, mut chain_op) = (self.reads.clone(), None);
        // The states that no step has changed, and how often states are used in ways that are understood.
        let (mut untouched, mut understood) = (self.reads.clone(), 1);
        for stmt in &self.stmts {
            let mut joined: Vec<(Id, [Id; 2])> = Vec::new();
            match **stmt {
                Stmt::Let(id) if let Op::Select(_, a, b) = func[id].op => joined.push((id, [a, b])),
                Stmt::Let(id)
                    if let Op::Binary(op, a, b) = func[id].op
                        && states.contains(&a) != states.contains(&b) =>
                {
                    let (op, state) = match op {
                        Binary::Sub if states.contains(&a) => (Binary::Add, a),
                        Binary::Add | Binary::Min | Binary::Max => (op, if states.contains(&a) { a } else { b }),
                        _ => return None,
                    };
                    let rounds_twice = (op, func.ty(id)) == (Binary::Add, Ty::Float) && !untouched.contains(&state);
                    if *chain_op.get_or_insert(op) != op || rounds_twice {
                        return None;
                    }
                    states.push(id);
                    understood += 1;
                }
                Stmt::If { branches, ref results, .. } => {
                    let [then, otherwise] = branches.map(|branch| &func[branch].end);
                    if let (Terminator::Yield(then), Terminator::Yield(otherwise)) = (then, otherwise) {
                        joined.extend((0..results.len()).map(|at| (results[at], [then[at], otherwise[at]])));
                    }
                }
                _ => {}
            }
            for (result, sides) in joined {
                if sides.iter().all(|side| states.contains(side)) {
                    states.push(result);
                    understood += 2;
                }
                if sides.iter().all(|side| untouched.contains(side)) {
                    untouched.push(result);
                }
            }
        }
        let uses: u32 = states.iter().map(|state| self.uses[state.index()]).sum();
        (states.contains(&self.next) && uses == understood).then_some(Recurrence::Chain { op: chain_op?, states })
    }
}

fn in_order<'a>(func: &'a Func, region: RegionId, stmts: &mut Vec<&'a Stmt>) {
    for stmt in &func[region].stmts {
        if let Stmt::If { branches, .. } = stmt {
            for &branch in branches {
                crate::deep(|| in_order(func, branch, stmts));
            }
        }
        stmts.push(stmt);
    }
}

/// A loop that is being changed, and the statements that go around it.
struct FoldSplitter<'a> {
    func: &'a mut Func,
    looped: Loop,
    guard: GuardId,
    before: Vec<Stmt>,
    after: Vec<Stmt>,
}

impl FoldSplitter<'_> {
    fn split(&mut self, cell: CellId, recurrence: Recurrence) {
        let ty = self.func[cell];
        let first = self.func.add(ty, Op::Get(cell));
        self.before.push(Stmt::Let(first));
        let last = match recurrence {
            Recurrence::Unchanged => {
                for read in self.reads_of(cell) {
                    self.func[read].op = Op::Unary(Unary::Bits, first);
                }
                self.replace_set(cell, |_, _| Vec::new());
                first
            }
            Recurrence::Previous { value, nodes } => self.previous(cell, first, value, &nodes),
            Recurrence::Latest { value, only_if } => {
                let sink = self.sink(SinkKind::Last, ty);
                let mut feed = Stmt::Feed(sink, value);
                if let Some((condition, truth)) = only_if {
                    let mut branches = [vec![feed], Vec::new()].map(|stmts| self.region(stmts, Vec::new()));
                    if !truth {
                        branches.reverse();
                    }
                    feed = Stmt::If { condition, branches, results: Vec::new() };
                }
                self.replace_set(cell, |_, _| vec![feed]);
                self.if_fed(sink, self.func[sink].value, first)
            }
            Recurrence::Record { value, beats } => self.record(cell, first, value, beats),
            Recurrence::Chain { op, states } => {
                let steps = self.count_from_identity(op, &states);
                if (op, ty) == (Binary::Add, Ty::Float) {
                    return self.replace_set(cell, |func, addend| {
                        let held = func.add(ty, Op::Get(cell));
                        let sum = func.add(ty, Op::Binary(op, held, addend));
                        vec![Stmt::Let(held), Stmt::Let(sum), Stmt::Set(cell, sum)]
                    });
                }
                if op == Binary::Add {
                    self.assume_no_overflow(first, &steps);
                }
                let sink = self.sink(SinkKind::combining(op), ty);
                self.replace_set(cell, |_, change| vec![Stmt::Feed(sink, change)]);
                let combined = self.afterward(ty, Op::Binary(op, first, self.func[sink].value));
                if op == Binary::Add { combined } else { self.if_fed(sink, combined, first) }
            }
        };
        self.after.push(Stmt::Set(cell, last));
    }

    /// Works out what the cell held from the index, in each round and after the last.
    fn previous(&mut self, cell: CellId, first: Id, value: Id, nodes: &[Id]) -> Id {
        self.replace_set(cell, |_, _| Vec::new());
        let (stmts, held) = self.held_before(self.looped.index, first, value, nodes);
        for read in self.reads_of(cell) {
            self.func[read].op = Op::Unary(Unary::Bits, held);
        }
        self.func[self.looped.body].stmts.splice(0..0, stmts);
        let (stmts, last) = self.held_before(self.looped.length, first, value, nodes);
        self.after.extend(stmts);
        last
    }

    /// Statements that give `first` if `round` is the first, and else `value` as the round before had it.
    fn held_before(&mut self, round: Id, first: Id, value: Id, nodes: &[Id]) -> (Vec<Stmt>, Id) {
        let func = &mut *self.func;
        let [zero, one] = [0, 1].map(|int| func.add(Ty::Int, Op::Const(int)));
        let index = func.add(Ty::Int, Op::Binary(Binary::WrapSub, round, one));
        func[index].bounds = func[self.looped.index].bounds;
        let mut copies = vec![(self.looped.index, index)];
        let copy_of = |copies: &[(Id, Id)], id: Id| copies.iter().find(|(own, _)| *own == id).map_or(id, |pair| pair.1);
        for &node in nodes {
            let copy = func.add(func.ty(node), func[node].op.with_operands(|operand| copy_of(&copies, operand)));
            func[copy].bounds = func[node].bounds;
            copies.push((node, copy));
        }
        let has_begun = func.add(Ty::Bool, Op::Compare(Comparison::Gt, round, zero));
        let held = func.add(func.ty(value), Op::Given);
        let again =
            self.region(copies.iter().map(|&(_, copy)| Stmt::Let(copy)).collect(), vec![copy_of(&copies, value)]);
        let branches = [again, self.region(Vec::new(), vec![first])];
        (vec![Stmt::Let(has_begun), Stmt::If { condition: has_begun, branches, results: vec![held] }], held)
    }

    /// A comparison passes over `nan`, and takes the two zeros for equal, where a sink does neither. So it is assumed
    /// that there was no `nan`, and that zeros of both signs cannot have tied for the record.
    fn record(&mut self, cell: CellId, first: Id, value: Id, beats: Comparison) -> Id {
        let op = if beats == Comparison::Lt { Binary::Min } else { Binary::Max };
        let sink = self.sink(SinkKind::combining(op), Ty::Float);
        self.replace_set(cell, |_, _| vec![Stmt::Feed(sink, value)]);
        let combined = self.afterward(Ty::Float, Op::Binary(op, first, self.func[sink].value));
        let best = self.if_fed(sink, combined, first);
        let is_number = self.afterward(Ty::Bool, Op::Compare(Comparison::Eq, best, best));
        let winning_zero = if op == Binary::Min { -0.0_f64 } else { 0.0 };
        let winning_zero = self.func.add(Ty::Int, Op::Const(winning_zero.to_bits()));
        let bits = self.afterward(Ty::Int, Op::Unary(Unary::Bits, best));
        let is_clear = self.afterward(Ty::Bool, Op::Compare(Comparison::Ne, bits, winning_zero));
        self.after.extend([is_number, is_clear].map(|holds| Stmt::Assume(holds, self.guard)));
        best
    }

    /// Makes each state what it would be if the cell held the identity of `op`: the change that the round has made so
    /// far. Gives the states that are steps.
    fn count_from_identity(&mut self, op: Binary, states: &[Id]) -> Vec<Id> {
        let func = &mut *self.func;
        let (ty, mut steps) = (func.ty(states[0]), Vec::new());
        let neutral = identity(op, ty).expect("the operation of a chain has one");
        for &state in states {
            let is_neutral = |id: Id| states.contains(&id) && func.constant(id).is_some();
            if let Op::Binary(..) = func[state].op {
                steps.push(state);
            }
            let (changed, bounds) = match func[state].op {
                Op::Get(_) => (Op::Const(neutral), Bounds::exactly(neutral.cast_signed())),
                Op::Binary(step, a, b) if step == op && is_neutral(a) => (Op::Unary(Unary::Bits, b), func[b].bounds),
                Op::Binary(step, a, b) if step == op && is_neutral(b) => (Op::Unary(Unary::Bits, a), func[a].bounds),
                same @ Op::Binary(step, a, b) => (same, func[a].bounds.after(step, func[b].bounds).0),
                same @ Op::Select(_, a, b) => (same, func[a].bounds.union(func[b].bounds)),
                same => (same, Bounds::ANY),
            };
            func[state].op = changed;
            func[state].bounds = if ty == Ty::Int { bounds } else { Bounds::ANY };
        }
        // A constant belongs to no region.
        let constants: Vec<Id> = states.iter().copied().filter(|&state| func.constant(state).is_some()).collect();
        for region in &mut func.regions {
            region.stmts.retain(|stmt| !matches!(stmt, Stmt::Let(id) if constants.contains(id)));
        }
        steps
    }

    /// See [Overflow](self#overflow).
    fn assume_no_overflow(&mut self, first: Id, steps: &[Id]) {
        let mut largest = self.func.add(Ty::Float, Op::Const((SMALL_ADDEND as f64).to_bits()));
        for &step in steps {
            let Bounds { low, high } = self.func[step].bounds;
            for (kind, may_be_large) in
                [(SinkKind::Minimum, low < -SMALL_ADDEND), (SinkKind::Maximum, high > SMALL_ADDEND)]
            {
                if may_be_large {
                    let sink = self.sink(kind, Ty::Int);
                    let is_step = |stmt: &Stmt| matches!(stmt, Stmt::Let(id) if *id == step);
                    self.replace(is_step, |_, own| vec![own, Stmt::Feed(sink, step)]);
                    let zero = self.func.add(Ty::Int, Op::Const(0));
                    let extreme = self.if_fed(sink, self.func[sink].value, zero);
                    let size = self.size_of(extreme);
                    largest = self.afterward(Ty::Float, Op::Binary(Binary::Max, largest, size));
                }
            }
        }
        let (rounds, start) = (self.size_of(self.looped.length), self.size_of(first));
        let added = self.afterward(Ty::Float, Op::Binary(Binary::Mul, rounds, largest));
        let total = self.afterward(Ty::Float, Op::Binary(Binary::Add, start, added));
        let limit = self.func.add(Ty::Float, Op::Const(SAFE_TOTAL.to_bits()));
        let fits = self.afterward(Ty::Bool, Op::Compare(Comparison::Lt, total, limit));
        self.after.push(Stmt::Assume(fits, self.guard));
    }

    /// The absolute value of an int, as a float after the loop.
    fn size_of(&mut self, int: Id) -> Id {
        let float = self.afterward(Ty::Float, Op::Unary(Unary::ToFloat, int));
        self.afterward(Ty::Float, Op::Unary(Unary::Abs, float))
    }

    fn if_fed(&mut self, sink: SinkId, then: Id, otherwise: Id) -> Id {
        let zero = self.func.add(Ty::Int, Op::Const(0));
        let was_fed = self.afterward(Ty::Bool, Op::Compare(Comparison::Gt, self.func[sink].count, zero));
        self.afterward(self.func.ty(then), Op::Select(was_fed, then, otherwise))
    }

    fn afterward(&mut self, ty: Ty, op: Op) -> Id {
        let id = self.func.add(ty, op);
        self.after.push(Stmt::Let(id));
        id
    }

    fn sink(&mut self, kind: SinkKind, ty: Ty) -> SinkId {
        let (value, count) = (self.func.add(ty, Op::Given), self.func.add(Ty::Int, Op::Given));
        self.func.sinks.push(Sink { kind, ty, value, count });
        *self.looped.sinks.push_mut(SinkId(self.func.sinks.len() as u32 - 1))
    }

    fn region(&mut self, stmts: Vec<Stmt>, yields: Vec<Id>) -> RegionId {
        self.func.regions.push(Region { stmts, end: Terminator::Yield(yields) });
        RegionId(self.func.regions.len() as u32 - 1)
    }

    fn reads_of(&self, cell: CellId) -> Vec<Id> {
        let read = |stmt: &Stmt| match *stmt {
            Stmt::Let(id) if self.func[id].op == Op::Get(cell) => Some(id),
            _ => None,
        };
        self.func.statements(self.looped.body).filter_map(read).collect()
    }

    /// Replaces the loop's `Set` of a cell by what `with` makes of its value.
    fn replace_set(&mut self, cell: CellId, with: impl FnOnce(&mut Func, Id) -> Vec<Stmt>) {
        let is_set = |stmt: &Stmt| matches!(stmt, Stmt::Set(set, _) if *set == cell);
        self.replace(is_set, |func, set| {
            let value = func.operands(&set)[0];
            with(func, value)
        });
    }

    fn replace(&mut self, is_wanted: impl Fn(&Stmt) -> bool, with: impl FnOnce(&mut Func, Stmt) -> Vec<Stmt>) {
        let mut regions = vec![self.looped.body];
        while let Some(region) = regions.pop() {
            let stmts = &self.func[region].stmts;
            if let Some(at) = stmts.iter().position(&is_wanted) {
                let old = stmts[at].clone();
                let new = with(self.func, old);
                self.func[region].stmts.splice(at..=at, new);
                return;
            }
            regions.extend(stmts.iter().flat_map(Stmt::regions));
        }
        unreachable!("the analysis has found the statement in the loop");
    }
}
