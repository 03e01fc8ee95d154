//! What a loop does, as far as it decides how the loop can run.

use super::{Binary, Bounds, CellId, Func, Graph, Loop, Op, RegionId, SinkId, SinkKind, Stmt, Terminator, Ty, Unary};

/// A loop of unknown length, or a call, counts as this many runs of its body.
const GUESSED_ROUNDS: u64 = 24;

#[derive(Clone, Debug, Default)]
pub struct Survey {
    /// Whether it holds a loop or a call, so that one round can take long.
    pub is_heavy: bool,
    /// Whether it calls a function such as `sin` or `^`, which can take as long as a hundred other operations.
    pub calls_math: bool,
    pub allocates: bool,
    pub needs_heap: bool,
    /// Whether an object that one round makes may be used after that round.
    pub keeps_objects: bool,
    /// Whether a round reads or changes what another does: a cell, or a sink of an outer loop.
    pub carries_state: bool,
    /// Whether it can end early.
    pub exits: bool,
    /// Its sinks that inner loops feed, perhaps many times in a round.
    pub fed_inside: Vec<SinkId>,
}

impl Graph {
    pub fn survey(&self, func: &Func, looped: &Loop) -> Survey {
        let mut survey = Survey::default();
        let (mut sinks, mut fed, mut calls) = (looped.sinks.clone(), Vec::new(), false);
        for region in func.regions_in(looped.body) {
            survey.exits |= matches!(region.end, Terminator::Exit(left, _) if left == looped.body);
            survey.is_heavy |= matches!(region.end, Terminator::Repeat(..));
            for stmt in &region.stmts {
                self.note(func, stmt, &mut survey);
                match stmt {
                    Stmt::Feed(sink, _) => fed.push(*sink),
                    Stmt::Call { .. } => calls = true,
                    Stmt::Loop(inner) => {
                        sinks.extend(&inner.sinks);
                        survey.fed_inside.extend(func.fed_in(inner.body).filter(|sink| looped.sinks.contains(sink)));
                    }
                    _ => {}
                }
            }
        }
        if calls {
            self.note_all(&self.funcs[1..], &mut survey);
        }
        let carried = func.carried_cells(looped);
        survey.carries_state = !carried.is_empty() || fed.iter().any(|sink| !sinks.contains(sink));
        let is_local = |sink: &SinkId| sinks.contains(sink) && !looped.sinks.contains(sink);
        survey.keeps_objects = carried.iter().any(|cell| func.object_cells.contains(cell))
            || fed.iter().any(|sink| func[*sink].kind == SinkKind::CollectValues && !is_local(sink));
        survey
    }

    fn note_all(&self, funcs: &[Func], survey: &mut Survey) {
        for func in funcs {
            for stmt in func.statements(Func::BODY) {
                self.note(func, stmt, survey);
            }
        }
    }

    fn note(&self, func: &Func, stmt: &Stmt, survey: &mut Survey) {
        match stmt {
            Stmt::Let(id) => {
                survey.calls_math |= match func[*id].op {
                    Op::Unary(Unary::Math(_), _) | Op::Binary(Binary::Pow | Binary::Math(_), ..) => true,
                    Op::Binary(Binary::Mod, ..) => func.ty(*id) == Ty::Float,
                    _ => false,
                }
            }
            Stmt::Allocate { .. } => survey.allocates = true,
            Stmt::Call { .. } => survey.is_heavy = true,
            Stmt::Runtime { call, .. } => {
                survey.needs_heap |= self[*call].needs_heap;
                survey.allocates = true;
            }
            Stmt::Loop(inner) => {
                survey.allocates |= inner.sinks.iter().any(|&sink| func[sink].gives_array());
                survey.is_heavy = true;
            }
            _ => {}
        }
    }

    /// Whether the entry's own loop may allocate, round after round, what only a collection can free.
    pub fn piles_up_garbage(&self) -> bool {
        if let Some(looped) = self.main_loop() {
            let survey = self.survey(&self.funcs[0], looped);
            return survey.allocates && !survey.can_reuse_memory();
        }
        let mut survey = Survey::default();
        self.note_all(&self.funcs, &mut survey);
        survey.allocates
    }

    pub fn node_count(&self) -> usize {
        self.funcs.iter().map(|func| func.nodes.len()).sum()
    }

    /// Roughly how many operations of the VM a call of the entry stands for, or one round of its loop.
    pub fn weight_of_entry(&self) -> u64 {
        self.weight(&self.funcs[0], self.main_loop().map_or(Func::BODY, |looped| looped.body))
    }

    /// The loop that the entry is for, if it is for one.
    pub fn main_loop(&self) -> Option<&Loop> {
        if !self.is_loop {
            return None;
        }
        let mut stmts = self.funcs[0][Func::BODY].stmts.iter().rev();
        stmts.find_map(|stmt| if let Stmt::Loop(looped) = stmt { Some(looped) } else { None })
    }

    fn weight(&self, func: &Func, region: RegionId) -> u64 {
        // The site of a function counts the calls that it makes of itself.
        let rounds = if self.is_loop { GUESSED_ROUNDS } else { GUESSED_ROUNDS / 6 };
        let inner = |region| crate::deep(|| self.weight(func, region));
        let weight = |stmt: &Stmt| match *stmt {
            Stmt::If { branches: [then, otherwise], .. } => 1 + inner(then).max(inner(otherwise)),
            Stmt::Loop(Loop { body, length, .. }) => {
                inner(body).saturating_mul(func.constant(length).unwrap_or(rounds))
            }
            Stmt::Scope { body, ref params, .. } if !params.is_empty() => inner(body).saturating_mul(rounds),
            Stmt::Scope { body, .. } => inner(body),
            Stmt::Call { func: callee, .. } => rounds * self[callee].nodes.len() as u64,
            // The VM does these as fast, and has no need of the guards.
            Stmt::Runtime { .. } | Stmt::Assume(..) | Stmt::Set(..) => 0,
            _ => 1,
        };
        func[region].stmts.iter().map(weight).fold(1, u64::saturating_add).min(1 << 32)
    }
}

impl Survey {
    /// Whether each round can use the memory of the one before.
    pub fn can_reuse_memory(&self) -> bool {
        !self.needs_heap && !self.keeps_objects
    }
}

impl Func {
    /// All statements in a region, at any depth.
    pub fn statements(&self, region: RegionId) -> impl Iterator<Item = &Stmt> {
        self.regions_in(region).flat_map(|region| &region.stmts)
    }

    fn fed_in(&self, region: RegionId) -> impl Iterator<Item = SinkId> {
        self.statements(region).filter_map(|stmt| if let Stmt::Feed(sink, _) = stmt { Some(*sink) } else { None })
    }

    /// Whether a sink collects ints, and all that this region feeds it fit a byte.
    pub fn collects_bytes(&self, region: RegionId, sink: SinkId) -> bool {
        let fits = |Bounds { low, high }: Bounds| Bounds::BYTE.contains(low) && Bounds::BYTE.contains(high);
        let is_wider = |stmt: &Stmt| matches!(*stmt, Stmt::Feed(fed, id) if fed == sink && !fits(self[id].bounds));
        (self[sink].kind, self[sink].ty) == (SinkKind::Collect, Ty::Int) && !self.statements(region).any(is_wider)
    }

    /// The cells that both a loop and the code around it use.
    pub fn carried_cells(&self, looped: &Loop) -> Vec<CellId> {
        let (inside, everywhere) = (self.cells_in(looped.body), self.cells_in(Func::BODY));
        let uses = |cells: &[CellId], cell: CellId| cells.iter().filter(|&&used| used == cell).count();
        let mut carried = inside.clone();
        carried.sort_unstable();
        carried.dedup();
        carried.retain(|&cell| uses(&inside, cell) < uses(&everywhere, cell));
        carried
    }

    /// The cell of each statement that reads or sets one.
    pub fn cells_in(&self, region: RegionId) -> Vec<CellId> {
        let cell = |stmt: &Stmt| match *stmt {
            Stmt::Set(cell, _) => Some(cell),
            Stmt::Let(id) if let Op::Get(cell) = self[id].op => Some(cell),
            _ => None,
        };
        self.statements(region).filter_map(cell).collect()
    }

    pub fn most_rounds(&self, looped: &Loop) -> i64 {
        self[looped.index].bounds.high.saturating_add(1)
    }

    /// Whether every round of a loop that runs to its end feeds this sink exactly once.
    pub fn feeds_once(&self, looped: &Loop, sink: SinkId) -> bool {
        let directly = self[looped.body].stmts.iter().any(|stmt| matches!(stmt, Stmt::Feed(fed, _) if *fed == sink));
        directly && self.fed_in(looped.body).filter(|fed| *fed == sink).count() == 1
    }
}
