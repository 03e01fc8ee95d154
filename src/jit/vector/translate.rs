//! From a loop of the IR to a draft. Branches become masks: both sides run, and a select joins them.

use super::arithmetic::{ADDEND_BITS, FACTOR_BITS};
use super::code::{Access, ChainOp, Instruction, Pass, Reg, SinkIndex, mask};
use super::contest::BestSoFar;
use super::draft::{Action, Change, Draft, Mode};
use super::partial::{Method, SinkPlan};
use crate::jit::ir::{
    self, Binary, CellId, Comparison, Func, Id, Loop, RegionId, SinkId, SinkKind, Stmt, Terminator, Ty, Unary,
};

/// Why a loop cannot run on vector units, in the user's terms.
pub type Obstacle = &'static str;

const CARRIES_STATE: Obstacle = "each element depends on the one before by more than one operation";
const INNER_LOOP: Obstacle = "it runs a whole loop for each element";

pub struct Translation {
    pub draft: Draft,
    pub sinks: Vec<SinkPlan>,
    pub cells: Vec<CellId>,
    /// Whether it has several scans or one with no loop of its own, or reads memory element by element in an inner fold or
    /// in a branch that can be skipped.
    pub is_slow: bool,
}

/// Refuses a loop with a statement that has no vector form.
pub fn check_statements(func: &Func, looped: &Loop) -> Result<(), Obstacle> {
    let carried = func.carried_cells(looped);
    func.statements(looped.body).try_for_each(|stmt| match stmt {
        Stmt::Scope { params, .. } if params.is_empty() => Err("it calls a function that returns early"),
        Stmt::Scope { .. } => Err("it calls a function that loops by tail calls"),
        Stmt::Call { .. } => Err("it calls a function that recurses or is too large to inline"),
        Stmt::Let(id) if matches!(func[*id].op, ir::Op::Get(cell) if func[cell] == Ty::Bool && carried.contains(&cell)) => {
            Err("it carries a flag from element to element, as a stage does that may not end the loop when it is done")
        }
        Stmt::Allocate { .. } => Err("it builds an array, a record or a function"),
        Stmt::Runtime { .. } => Err("it calls the runtime, for an operation that has no vector form"),
        Stmt::Loop(inner) if !inner.sinks.is_empty() => Err(INNER_LOOP),
        Stmt::Feed(sink, _) if !looped.sinks.contains(sink) => Err("it feeds a loop around it"),
        Stmt::Let(_) | Stmt::Guard(_) | Stmt::Assume(..) | Stmt::Set(..) => Ok(()),
        Stmt::If { .. } | Stmt::Loop(_) | Stmt::Feed(..) => Ok(()),
    })
}

pub fn translate(func: &Func, looped: &Loop, inputs: &[Id], mode: Mode) -> Result<Translation, Obstacle> {
    check_statements(func, looped)?;
    if SinkIndex::try_from(looped.sinks.len()).is_err() {
        return Err("it has too many results");
    }
    if looped.sinks.iter().any(|&sink| func[sink].kind == SinkKind::CollectValues) {
        return Err("it collects values that are not all ints, all floats or all bools");
    }
    let mut translator = Translator {
        func,
        looped,
        draft: Draft::new(mode, inputs.len()),
        values: vec![None; func.nodes.len()],
        methods: vec![None; looped.sinks.len()],
        carried: func.carried_cells(looped),
        locals: vec![None; func.cells.len()],
        scans: Vec::new(),
        best: BestSoFar::find(func, looped),
        is_slow: false,
        exits: Vec::new(),
        held_feeds: Vec::new(),
        depth: 0,
    };
    translator.draft.can_exit = func.regions_in(looped.body).any(|region| matches!(region.end, Terminator::Exit(..)));
    let given = inputs.iter().copied().zip((Reg::LENGTH.0 + 1..).map(Reg));
    for (id, reg) in given.chain([(looped.index, translator.draft.index)]) {
        let is_bool = func.ty(id) == Ty::Bool;
        let reg = if is_bool { translator.draft.unary(Unary::Bits, [Ty::Int, Ty::Bool], reg, Reg::ALL) } else { reg };
        translator.define(id, reg, 0);
    }
    translator.region(looped.body, Reg::ALL)?;
    translator.finish()
}

/// Whether a sink collects ints that fit a byte, and its array is only returned. Code that reads it expects words.
fn gives_bytes(func: &Func, looped: &Loop, sink: SinkId) -> bool {
    let value = func[sink].value;
    func.collects_bytes(looped.body, sink)
        && func[Func::BODY].end.values().contains(&value)
        && func.uses()[value.index()] == 1
}

struct Translator<'a> {
    func: &'a Func,
    looped: &'a Loop,
    draft: Draft,
    /// For each node.
    values: Vec<Option<Reg>>,
    /// For each sink that is fed.
    methods: Vec<Option<Method>>,
    /// The cells that last from element to element. Each must be a scan, or a part of `best`.
    carried: Vec<CellId>,
    /// For each other cell, of which every element has its own: what it holds, and the elements that it is set for.
    locals: Vec<Option<(Reg, Reg)>>,
    scans: Vec<Scan>,
    best: Option<BestSoFar>,
    is_slow: bool,
    /// The masks of the elements that leave the loop, so far.
    exits: Vec<Reg>,
    /// In a loop that can be left, sinks are fed last, when it is known where the tile ends.
    held_feeds: Vec<(SinkId, Reg, Reg)>,
    /// How many inner loops are open.
    depth: usize,
}

struct Scan {
    cell: CellId,
    states: Reg,
    live: Reg,
    is_stored: bool,
}

impl Translator<'_> {
    fn finish(mut self) -> Result<Translation, Obstacle> {
        if self.scans.iter().any(|scan| !scan.is_stored) {
            return Err(CARRIES_STATE);
        }
        if self.draft.can_exit {
            for (sink, value, live) in std::mem::take(&mut self.held_feeds) {
                self.feed(sink, value, live)?;
            }
            for (cell, scan) in self.scans.iter().enumerate() {
                self.draft.pass(Pass::Settle { cell }, None, [scan.states, Reg::ZERO, Reg::ZERO]);
            }
        }
        let plan = |(&sink, method): (&SinkId, Option<Method>)| {
            let (fits_bytes, sink) = (gives_bytes(self.func, self.looped, sink), self.func[sink]);
            let method = method.unwrap_or(Method::of(sink.kind, sink.ty, false));
            SinkPlan { method, ty: sink.ty, element: sink.element(), initial: sink.initial(), fits_bytes }
        };
        let sinks = self.looped.sinks.iter().zip(self.methods).map(plan).collect();
        let cells = self.scans.iter().map(|scan| scan.cell).collect();
        Ok(Translation { draft: self.draft, sinks, cells, is_slow: self.is_slow })
    }

    fn value(&mut self, id: Id) -> Result<Reg, Obstacle> {
        match self.func.constant(id) {
            Some(bits) if self.func.ty(id) == Ty::Bool => Ok(self.draft.constant(mask(bits != 0))),
            Some(bits) => Ok(self.draft.constant(bits)),
            // Only what is read from a cell has no register.
            None => self.values[id.index()].ok_or(CARRIES_STATE),
        }
    }

    /// The bounds of a node hold only where it is reached, so registers older than `fresh` do not learn them.
    fn define(&mut self, id: Id, reg: Reg, fresh: usize) {
        if self.func.ty(id) == Ty::Int && reg.index() >= fresh {
            self.draft.learn(reg, self.func[id].bounds);
        }
        self.values[id.index()] = Some(reg);
    }

    /// Gives what the region yields, unless no element comes out of its end.
    fn region(&mut self, region: RegionId, mut live: Reg) -> Result<Option<Vec<Reg>>, Obstacle> {
        let region = &self.func[region];
        for stmt in &region.stmts {
            let exits_before = self.exits.len();
            crate::deep(|| self.statement(stmt, live))?;
            for &leaving in &self.exits[exits_before..] {
                live = self.draft.without(live, leaving);
            }
        }
        match &region.end {
            Terminator::Yield(ids) => return ids.iter().map(|&id| self.value(id)).collect::<Result<_, _>>().map(Some),
            Terminator::Bail => self.draft.fail(live),
            Terminator::Exit(left, _) if *left == self.looped.body && self.depth == 0 => {
                self.draft.pass(Pass::Exit, None, [live, Reg::ZERO, Reg::ZERO]);
                self.exits.push(live);
            }
            Terminator::Exit(..) | Terminator::Repeat(..) => return Err("it leaves a loop other than its own"),
        }
        Ok(None)
    }

    fn statement(&mut self, stmt: &Stmt, live: Reg) -> Result<(), Obstacle> {
        match *stmt {
            Stmt::Let(id) if self.best.as_ref().is_some_and(|best| best.test.contains(&id)) => {}
            Stmt::If { condition, .. } if let Some(best) = self.best.take_if(|best| best.test[0] == condition) => {
                self.challenge(&best, live)?
            }
            Stmt::Let(id) => {
                let fresh = self.draft.changes.len();
                if let Some(reg) = self.node(id, live)? {
                    self.define(id, reg, fresh);
                }
            }
            Stmt::Guard(condition) | Stmt::Assume(condition, _) => {
                let holds = match self.at_both_ends(condition, live) {
                    Some(holds) => holds,
                    None => self.value(condition)?,
                };
                let failing = self.draft.without(live, holds);
                self.draft.fail(failing);
            }
            Stmt::If { condition, branches, ref results } => self.branch(condition, branches, results, live)?,
            Stmt::Loop(ref inner) => self.inner_loop(inner, live)?,
            Stmt::Feed(sink, id) => {
                let value = self.value(id)?;
                if self.draft.can_exit {
                    self.held_feeds.push((sink, value, live));
                } else {
                    self.feed(sink, value, live)?;
                }
            }
            Stmt::Set(cell, id) if !self.carried.contains(&cell) => {
                let value = self.value(id)?;
                self.locals[cell.index()] = Some(match self.locals[cell.index()] {
                    Some((held, owners)) if owners != live => (self.draft.select(live, value, held), owners),
                    _ => (value, live),
                });
            }
            Stmt::Set(cell, id) => {
                let stored = (cell, self.value(id)?, live);
                let scan = self.scans.iter_mut().find(|scan| (scan.cell, scan.states, scan.live) == stored);
                scan.ok_or(CARRIES_STATE)?.is_stored = true;
            }
            _ => unreachable!("`check_statements` has refused the loop"),
        }
        Ok(())
    }

    /// A bound on the index that every element must keep holds if the first and the last keep it. Gain: 2x on `differences`.
    fn at_both_ends(&mut self, condition: Id, live: Reg) -> Option<Reg> {
        let ir::Op::Compare(comparison, a, b) = self.func[condition].op else { return None };
        if self.func.ty(a) != Ty::Int {
            return None;
        }
        let (a, b, draft) = (self.value(a).ok()?, self.value(b).ok()?, &mut self.draft);
        let is_order = !matches!(comparison, Comparison::Eq | Comparison::Ne);
        if !is_order || live != Reg::ALL || draft.can_exit || !draft.are_uniform(&[b]) {
            return None;
        }
        let first = draft.index_offset(a)?;
        // A small start cannot wrap around on its way to the end.
        if !draft.narrow(&[first, Reg::LENGTH], ADDEND_BITS) {
            return None;
        }
        let rounds_after = draft.bitwise(Binary::WrapAdd, Reg::LENGTH, Reg::ALL);
        let last = draft.bitwise(Binary::WrapAdd, first, rounds_after);
        let [first, last] = [first, last].map(|end| draft.compare(comparison, Ty::Int, end, b));
        Some(draft.bitwise(Binary::And, first, last))
    }

    fn node(&mut self, id: Id, live: Reg) -> Result<Option<Reg>, Obstacle> {
        let ty = self.func.ty(id);
        Ok(Some(match self.func[id].op {
            ir::Op::Const(_) => return Ok(None),
            ir::Op::Get(cell) if let Some((held, _)) = self.locals[cell.index()] => held,
            ir::Op::Get(cell) if self.scans.iter().all(|scan| scan.cell != cell) => return Ok(None),
            ir::Op::Get(_) => return Err(CARRIES_STATE),
            ir::Op::Unary(op, a) => {
                let operand = self.value(a)?;
                self.draft.unary(op, [self.func.ty(a), ty], operand, live)
            }
            ir::Op::Binary(op, a, b) => match (self.cell_read_by(a), self.cell_read_by(b)) {
                (Some(cell), _) => self.scan(id, cell, op, b, false, live)?,
                (_, Some(cell)) => self.scan(id, cell, op, a, true, live)?,
                _ => {
                    let (a, b) = (self.value(a)?, self.value(b)?);
                    self.draft.binary(op, ty, a, b, live)
                }
            },
            ir::Op::Compare(comparison, a, b) => {
                let (ty, a, b) = (self.func.ty(a), self.value(a)?, self.value(b)?);
                self.draft.compare(comparison, ty, a, b)
            }
            ir::Op::Select(condition, a, b) => {
                let (condition, a, b) = (self.value(condition)?, self.value(a)?, self.value(b)?);
                self.draft.select(condition, a, b)
            }
            ir::Op::Element { address, index } => {
                let (address, index) = (self.value(address)?, self.value(index)?);
                self.read(Access { ty, offset: 0, bytes: 8 }, [address, index, live])
            }
            ir::Op::Load { address, offset, bytes } => {
                let (address, index) = match self.indexed(address, bytes) {
                    Some((array, index)) => (self.value(array)?, self.value(index)?),
                    None => (self.value(address)?, Reg::ZERO),
                };
                self.read(Access { ty, offset, bytes }, [address, index, live])
            }
            _ => return Err("it allocates, and must pause for the collector"),
        }))
    }

    /// The array and the index, if this is the address of an element of so many bytes in one array for all rounds.
    fn indexed(&self, address: Id, bytes: u8) -> Option<(Id, Id)> {
        let ir::Op::Binary(Binary::WrapAdd, a, b) = self.func[address].op else { return None };
        let is_uniform = |id: Id| self.values[id.index()].is_none_or(|reg| self.draft.are_uniform(&[reg]));
        // What was worked out before the loop has no parts in it.
        if is_uniform(address) {
            return None;
        }
        let (array, distance) = [(a, b), (b, a)].into_iter().find(|&(array, _)| is_uniform(array))?;
        match self.func[distance].op {
            _ if bytes == 1 => Some((array, distance)),
            ir::Op::Binary(Binary::Shl, index, by) if self.func.constant(by) == Some(bytes.ilog2().into()) => {
                Some((array, index))
            }
            _ => None,
        }
    }

    fn read(&mut self, access: Access, operands: [Reg; 3]) -> Reg {
        let [address, index, live] = operands;
        let draft = &mut self.draft;
        draft.settle_guards();
        if draft.are_uniform(&operands) {
            let to = draft.register(Change::EachRound);
            draft.early_pass(Pass::Gather(access), Some(to), operands);
            return to;
        }
        if draft.are_uniform(&[address, index]) {
            let to = draft.register(Change::EachRound);
            draft.pass(Pass::Gather(access), Some(to), operands);
            return to;
        }
        let (Some(offset), true) = (draft.index_offset(index), draft.are_uniform(&[address])) else {
            return draft.computing_pass(Pass::Gather(access), operands);
        };
        let (to, operands) = (draft.register(Change::EachElement), [address, offset, live]);
        if draft.are_uniform(&[live]) {
            draft.early_pass(Pass::Source(access), Some(to), operands);
        } else {
            draft.pass(Pass::Source(access), Some(to), operands);
        }
        if access.is_of_words() {
            draft.observe(ChainOp::Prefetch, Reg::ZERO, to);
        }
        to
    }

    fn branch(&mut self, condition: Id, branches: [RegionId; 2], results: &[Id], live: Reg) -> Result<(), Obstacle> {
        let holds = self.value(condition)?;
        let taking = self.draft.bitwise(Binary::And, holds, live);
        let is_uniform = self.draft.are_uniform(&[holds]);
        let first = self.side(branches[0], taking, is_uniform)?;
        let others = self.draft.without(live, holds);
        let second = self.side(branches[1], others, is_uniform)?;
        for (at, &id) in results.iter().enumerate() {
            let fresh = self.draft.changes.len();
            let reg = match (&first, &second) {
                (Some(first), Some(second)) => self.draft.select(holds, first[at], second[at]),
                (Some(only), None) | (None, Some(only)) => only[at],
                (None, None) => Reg::ZERO,
            };
            self.define(id, reg, fresh);
        }
        Ok(())
    }

    /// One side of a branch. If all elements take the same side, the other is skipped, as a loop that none enters is.
    fn side(&mut self, region: RegionId, live: Reg, is_uniform: bool) -> Result<Option<Vec<Reg>>, Obstacle> {
        let func = self.func;
        let touches_cells = !func.cells_in(region).is_empty();
        if !is_uniform || func[region].stmts.is_empty() || touches_cells || self.draft.can_exit {
            return self.region(region, live);
        }
        let (once, index) = (self.draft.constant(1), self.draft.register(Change::EachRound));
        self.draft.pass(Pass::Begin { end: 0 }, Some(index), [once, Reg::ZERO, live]);
        let known_outside = self.draft.bounds.clone();
        let first_action = self.draft.body.len();
        let mut yielded = self.region(region, live)?;
        self.is_slow |= self.gathers_from(first_action);
        // The select after a skipped side reads these, so they must be tiles of their own, and no sources in place.
        for reg in yielded.iter_mut().flatten() {
            *reg = self.draft.copy(*reg);
        }
        self.draft.bounds[..known_outside.len()].copy_from_slice(&known_outside);
        self.draft.pass(Pass::Again { begin: 0 }, None, [once, index, Reg::ZERO]);
        Ok(yielded)
    }

    /// The loops change places: each round of the inner one runs for the whole tile.
    fn inner_loop(&mut self, inner: &Loop, live: Reg) -> Result<(), Obstacle> {
        let length = self.value(inner.length)?;
        if self.draft.can_exit {
            return Err(INNER_LOOP);
        }
        if !self.draft.are_uniform(&[length]) {
            return Err("the length of its inner loop differs from element to element");
        }
        let states = self.open_states(inner);
        let first_action = self.draft.body.len();
        let index = self.draft.register(Change::EachRound);
        self.define(inner.index, index, 0);
        self.draft.pass(Pass::Begin { end: 0 }, Some(index), [length, Reg::ZERO, live]);
        let known_outside = self.draft.bounds.clone();
        self.depth += 1;
        self.region(inner.body, live)?;
        self.depth -= 1;
        self.close_states(&states);
        self.is_slow |= !states.is_empty() && self.gathers_from(first_action);
        // With no rounds, the checks inside have not run.
        self.draft.bounds[..known_outside.len()].copy_from_slice(&known_outside);
        self.draft.pass(Pass::Again { begin: 0 }, None, [length, index, Reg::ZERO]);
        Ok(())
    }

    /// Whether the body reads memory element by element, from this instruction on.
    fn gathers_from(&self, first: usize) -> bool {
        self.draft.body[first..].iter().any(|Instruction { action, operands, .. }| {
            matches!(action, Action::Pass(Pass::Gather(_))) && !self.draft.are_uniform(&operands[..2])
        })
    }

    /// Gives each cell that an inner loop carries a register of its own, which every round writes again.
    fn open_states(&mut self, inner: &Loop) -> Vec<(CellId, Reg)> {
        let mut states = Vec::new();
        for cell in self.func.carried_cells(inner) {
            if let Some((held, _)) = &mut self.locals[cell.index()] {
                *held = self.draft.copy(*held);
                states.push((cell, *held));
            }
        }
        states
    }

    /// Stores what a round leaves in the cells, as if all at once.
    fn close_states(&mut self, states: &[(CellId, Reg)]) {
        let mut stores = Vec::new();
        for &(cell, state) in states {
            let (held, _) = self.locals[cell.index()].as_mut().expect("`open_states` has found it");
            let next = std::mem::replace(held, state);
            if next != state {
                let is_overwritten = states.iter().any(|&(_, other)| other == next);
                stores.push((if is_overwritten { self.draft.copy(next) } else { next }, state));
            }
        }
        for (next, state) in stores {
            self.draft.observe(ChainOp::Store, next, state);
        }
    }

    fn cell_read_by(&self, id: Id) -> Option<CellId> {
        match self.func[id].op {
            ir::Op::Get(cell) if self.values[id.index()].is_none() => Some(cell),
            _ => None,
        }
    }

    fn scan(
        &mut self,
        next: Id,
        cell: CellId,
        op: Binary,
        other: Id,
        cell_on_right: bool,
        live: Reg,
    ) -> Result<Reg, Obstacle> {
        if self.depth > 0 || self.func[cell] == Ty::Bool || self.scans.iter().any(|scan| scan.cell == cell) {
            return Err(CARRIES_STATE);
        }
        let pass = Pass::Scan { cell: self.scans.len(), op, ty: self.func[cell], cell_on_right };
        let other = self.value(other)?;
        // A dead element becomes one that changes nothing, so that the scan has no branch to predict.
        let operands = match ir::identity(op, self.func[cell]).map(|neutral| self.draft.constant(neutral)) {
            Some(neutral) => [self.draft.select(live, other, neutral), Reg::ZERO, Reg::ALL],
            None => [other, Reg::ZERO, live],
        };
        // Machine code counts quicker, whether every element or only some.
        self.is_slow |= self.draft.are_uniform(&[other]) || ir::identity(op, self.func[cell]).is_none();
        // It also overlaps several scans, which here take turns. Gain: 1.3x on `drawdown`.
        self.is_slow |= !self.scans.is_empty();
        let is_only_stored = !self.draft.can_exit && self.func.uses()[next.index()] == 1;
        let is_bitwise = matches!(op, Binary::And | Binary::Or | Binary::Xor);
        let states = if is_bitwise && is_only_stored && !self.draft.are_uniform(&operands[..1]) {
            self.draft.pass(Pass::Reduce { cell: self.scans.len(), op }, None, operands);
            self.draft.register(Change::EachRound)
        } else {
            self.draft.computing_pass(pass, operands)
        };
        self.scans.push(Scan { cell, states, live, is_stored: false });
        Ok(states)
    }

    /// Gain: 5x on `place_of_largest`.
    fn challenge(&mut self, best: &BestSoFar, live: Reg) -> Result<(), Obstacle> {
        if self.depth > 0 || self.draft.can_exit {
            return Err(CARRIES_STATE);
        }
        let (key, winner) = (self.value(best.key.1)?, self.draft.register(Change::EachRound));
        let pass = Pass::Challenge { cell: self.written_cell(best.key.0), contest: best.contest };
        self.draft.pass(pass, Some(winner), [key, Reg::ZERO, live]);
        let (once, round) = (self.draft.constant(1), self.draft.register(Change::EachRound));
        self.draft.pass(Pass::Begin { end: 0 }, Some(round), [once, Reg::ZERO, winner]);
        for &(cell, value) in &best.followers {
            // Positions are made only for a tile that has a winner.
            let value = self.value(value)?;
            let value = self.draft.index_offset(value).map_or(value, |offset| self.draft.index_plus(offset));
            let cell = self.written_cell(cell);
            self.draft.pass(Pass::Follow { cell }, None, [value, winner, Reg::ZERO]);
        }
        self.draft.pass(Pass::Again { begin: 0 }, None, [once, round, Reg::ZERO]);
        Ok(())
    }

    /// Numbers a cell that a pass keeps up to date by itself.
    fn written_cell(&mut self, cell: CellId) -> usize {
        self.scans.push(Scan { cell, states: Reg::ZERO, live: Reg::ZERO, is_stored: true });
        self.scans.len() - 1
    }

    fn feed(&mut self, sink_id: SinkId, value: Reg, live: Reg) -> Result<(), Obstacle> {
        let at = self.looped.sinks.iter().position(|&own| own == sink_id);
        let at = at.expect("`check_statements` has refused other sinks");
        let ir::Sink { kind, ty, count, .. } = self.func[sink_id];
        let element = self.func[sink_id].element();
        let is_counted = self.func.uses()[count.index()] > 0;
        let method = Method::of(kind, ty, live == Reg::ALL && self.exits.is_empty());
        let fed_before = self.methods[at].replace(method).is_some();
        if method.minds_order() && (fed_before || self.depth > 0) {
            return Err("an element gives several values, whose order matters");
        }
        let (draft, sink) = (&mut self.draft, at as SinkIndex);
        let (op, neutral) = match method {
            Method::Last | Method::Collect | Method::SparseCollect | Method::SparseFloatSum => {
                let pass = if kind == SinkKind::Last { Pass::Last(sink) } else { Pass::Append(sink, element) };
                draft.pass(pass, None, [value, Reg::ZERO, live]);
                return Ok(());
            }
            Method::IntSum if draft.fits(value, FACTOR_BITS) => (ChainOp::NarrowSum(sink), 0),
            Method::IntSum => (ChainOp::Sum(sink), 0),
            Method::FloatSum => (ChainOp::FloatSum(sink), 0),
            Method::Extreme(op) => {
                let step = match (op, ty) {
                    (_, Ty::Bool) => return Err("it orders bools"),
                    (Binary::Min, Ty::Int) => ChainOp::Least(sink),
                    (_, Ty::Int) => ChainOp::Greatest(sink),
                    (Binary::Min, _) => ChainOp::FloatLeast(sink),
                    _ => ChainOp::FloatGreatest(sink),
                };
                (step, self.func[sink_id].initial())
            }
        };
        if live == Reg::ALL {
            draft.observe(op, value, Reg::ZERO);
            draft.early_pass(Pass::CountAll(sink), None, [Reg::ZERO; 3]);
        } else {
            let neutral = draft.constant(neutral);
            let kept = draft.select(live, value, neutral);
            draft.observe(op, kept, Reg::ZERO);
            if is_counted {
                draft.observe(ChainOp::Count(sink), live, Reg::ZERO);
            }
        }
        Ok(())
    }
}
