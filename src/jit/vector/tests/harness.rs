//! Builds a graph of one loop, and compares its vector code with running the graph element by element.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use crate::jit::ir::{
    Binary, Bounds, CellId, Emitter, Func, Id, Loop, Op, RegionId, RegionKind, Sink, SinkId, SinkKind, Stmt,
    Terminator, Ty,
};
use crate::jit::vector::{VectorLoop, Width};
use crate::runtime::{Array, Heap, Tag, Value};
use crate::threads::Threads;

/// A graph whose loop is still open.
pub struct Sketch {
    emitter: Emitter,
    pub looped: Loop,
    /// The parameters that are not yet used, and the values of those that are.
    unused: Vec<(Ty, Id)>,
    given: Vec<(Id, u64)>,
    cells: Vec<u64>,
    arrays: Vec<Box<[u64]>>,
}

impl Deref for Sketch {
    type Target = Emitter;

    fn deref(&self) -> &Emitter {
        &self.emitter
    }
}

impl DerefMut for Sketch {
    fn deref_mut(&mut self) -> &mut Emitter {
        &mut self.emitter
    }
}

impl Sketch {
    pub fn new(length: usize) -> Self {
        let mut emitter = Emitter::new(true);
        let types = [Ty::Int, Ty::Float, Ty::Bool].repeat(40);
        let unused = types.into_iter().map(|ty| (ty, emitter.given(ty, Bounds::ANY))).collect();
        let length_id = emitter.given(Ty::Int, Bounds::LENGTH);
        let body = emitter.enter(RegionKind::Loop);
        let looped = Loop { length: length_id, index: emitter.given(Ty::Int, Bounds::LENGTH), body, sinks: Vec::new() };
        Self { emitter, looped, unused, given: vec![(length_id, length as u64)], cells: Vec::new(), arrays: Vec::new() }
    }

    /// A value that is not known until the run.
    pub fn input(&mut self, ty: Ty, bits: u64) -> Id {
        let (_, id) = self.unused.remove(self.unused.iter().position(|unused| unused.0 == ty).unwrap());
        self.given.push((id, bits));
        id
    }

    pub fn element(&mut self, ty: Ty, items: &[u64], index: Id) -> Id {
        let pack = |bools: &[u64]| bools.iter().rev().fold(0, |word, bit| word << 8 | bit).to_le();
        let stored: Box<[u64]> = if ty == Ty::Bool { items.chunks(8).map(pack).collect() } else { items.into() };
        let address = self.input(Ty::Int, stored.as_ptr() as u64);
        self.arrays.push(stored);
        self.node(ty, Op::Element { address, index }, Bounds::ANY, &[])
    }

    pub fn source(&mut self, ty: Ty, items: &[u64]) -> Id {
        self.element(ty, items, self.looped.index)
    }

    pub fn feed(&mut self, kind: SinkKind, id: Id) {
        let ty = self.func.ty(id);
        let value = self.given(if kind == SinkKind::Collect { Ty::Int } else { ty }, Bounds::ANY);
        let (count, sink) = (self.given(Ty::Int, Bounds::ANY), SinkId(self.func.sinks.len() as u32));
        self.func.sinks.push(Sink { kind, ty, value, count });
        self.looped.sinks.push(sink);
        self.push(Stmt::Feed(sink, id));
    }

    /// A cell that lasts from round to round.
    pub fn carry(&mut self, ty: Ty, start: u64) -> CellId {
        let cell = CellId(self.cells.len() as u32);
        self.func.cells.push(ty);
        self.cells.push(start);
        let first = self.constant(ty, start);
        self.func[Func::BODY].stmts.push(Stmt::Set(cell, first));
        cell
    }

    pub fn scan(&mut self, op: Binary, start: u64, x: Id) -> Id {
        let ty = self.func.ty(x);
        let cell = self.carry(ty, start);
        let before = self.get(cell, Bounds::ANY);
        let after = self.node(ty, Op::Binary(op, before, x), Bounds::ANY, &[]);
        self.push(Stmt::Set(cell, after));
        after
    }

    pub fn region_of(&mut self, kind: RegionKind, body: impl FnOnce(&mut Self) -> Terminator) -> RegionId {
        let region = self.enter(kind);
        let end = body(self);
        self.end(end);
        self.leave();
        region
    }

    pub fn when(&mut self, condition: Id, body: impl FnOnce(&mut Self) -> Terminator) {
        let branches = [self.region_of(RegionKind::Branch, body), self.region_of(RegionKind::Branch, |_| go_on())];
        self.push(Stmt::If { condition, branches, results: Vec::new() });
    }

    pub fn leave_loop(&self) -> Terminator {
        Terminator::Exit(self.looped.body, Vec::new())
    }

    pub fn close(mut self) -> Case {
        self.end(go_on());
        self.leave();
        let counts = self.func.sinks.iter().map(|sink| sink.count).collect();
        self.end(Terminator::Yield(counts));
        let mut func = self.emitter.func;
        let constants = (0..func.nodes.len() as u32).map(|id| func.constant(Id(id)).unwrap_or(0));
        let mut start =
            Oracle { values: constants.collect(), cells: self.cells, fed: vec![Vec::new(); func.sinks.len()] };
        self.given.iter().for_each(|&(id, bits)| start.values[id.index()] = bits);
        let reached = start.region(&func, Func::BODY).is_some();
        func[Func::BODY].stmts.push(Stmt::Loop(self.looped.clone()));
        Case { func, looped: self.looped, start: reached.then_some(start), _arrays: self.arrays }
    }
}

pub fn go_on() -> Terminator {
    Terminator::Yield(Vec::new())
}

pub struct Case {
    pub func: Func,
    pub looped: Loop,
    /// `None` if what was hoisted out of the loop fails.
    start: Option<Oracle>,
    _arrays: Vec<Box<[u64]>>,
}

/// For each sink its count and its result or elements, and then the cells. `None` is a bail-out.
pub type Results = Option<Vec<(usize, Vec<u64>)>>;

impl Case {
    /// Compares with the oracle at every width, and gives the outcome.
    pub fn check(&self, thread_counts: &[usize]) -> Results {
        let wanted = self.by_element();
        for (width, &threads) in Width::all().into_iter().flat_map(|w| thread_counts.iter().map(move |n| (w, n))) {
            let vector = VectorLoop::translate(&self.func, &self.looped, width).unwrap();
            let found = self.by_vectors(&vector, &Threads::new(Some(threads), Arc::default()));
            assert!(found == wanted, "{width:?}, {threads} threads:\n{found:x?}\n{wanted:x?}\n{vector:?}");
        }
        wanted
    }

    pub fn listing(&self) -> String {
        format!("{:?}", VectorLoop::translate(&self.func, &self.looped, Width::default()).unwrap())
    }

    fn by_element(&self) -> Results {
        let mut state = self.start.clone()?;
        state.run_loop(&self.func, &self.looped)?;
        let mut outcome = Vec::new();
        for (sink, fed) in self.func.sinks.iter().zip(state.fed) {
            let extreme = |op: Binary| fed.iter().copied().reduce(|a, b| op.apply(sink.ty, a, b).unwrap());
            let values = match sink.kind {
                SinkKind::Sum if sink.ty == Ty::Float => vec![sum_in_order(&fed)],
                SinkKind::Sum => {
                    vec![i64::try_from(fed.iter().map(|&x| i128::from(x as i64)).sum::<i128>()).ok()? as u64]
                }
                SinkKind::Minimum => extreme(Binary::Min).into_iter().collect(),
                SinkKind::Maximum => extreme(Binary::Max).into_iter().collect(),
                SinkKind::Last => fed.last().copied().into_iter().collect(),
                _ => fed.clone(),
            };
            outcome.push((fed.len(), with_one_nan(sink.ty, values)));
        }
        outcome.extend(state.cells.iter().zip(&self.func.cells).map(|(&x, &ty)| (0, with_one_nan(ty, vec![x]))));
        Some(outcome)
    }

    /// The length and the inputs.
    pub fn arguments(&self) -> Option<(usize, Vec<u64>)> {
        let start = self.start.as_ref()?;
        let invariants = self.func.invariants(&self.looped).into_iter().map(|id| start.values[id.index()]);
        Some((start.values[self.looped.length.index()] as usize, invariants.chain(start.cells.clone()).collect()))
    }

    pub fn by_vectors(&self, vector: &VectorLoop, threads: &Threads) -> Results {
        let (heap, (length, inputs)) = (Heap::default(), self.arguments()?);
        let mut outputs = vec![0; 2 * self.func.sinks.len() + vector.cells.len()];
        // SAFETY: the inputs are those that the graph computed, and the case keeps their arrays.
        unsafe { vector.run(length, &inputs, &mut outputs, Some(&heap), threads) }.then_some(())?;
        let (results, cells) = outputs.split_at(2 * self.func.sinks.len());
        let sinks = self.func.sinks.iter().zip(results.chunks(2)).map(|(sink, result)| {
            let values = match sink.kind {
                SinkKind::Collect => array_at(result[0]).iter(&heap).map(Value::bits).collect(),
                SinkKind::Sum => vec![result[0]],
                _ => vec![result[0]; usize::from(result[1] > 0)],
            };
            (result[1] as usize, with_one_nan(sink.ty, values))
        });
        Some(sinks.chain(cells.iter().zip(&self.func.cells).map(|(&x, &ty)| (0, with_one_nan(ty, vec![x])))).collect())
    }
}

fn array_at(word: u64) -> Array {
    // SAFETY: a sink that collects gives the word of an array.
    unsafe { std::mem::transmute::<[u64; 2], Value>([Tag::Array as u64, word]) }.as_array().unwrap()
}

/// No program can tell one `nan` from another.
fn with_one_nan(ty: Ty, values: Vec<u64>) -> Vec<u64> {
    values.into_iter().map(|x| if ty == Ty::Float && f64::from_bits(x).is_nan() { u64::MAX } else { x }).collect()
}

fn sum_in_order(floats: &[u64]) -> u64 {
    let lane = |block: &[u64], lane| block.iter().skip(lane).step_by(16).fold(0.0, |sum, &x| sum + f64::from_bits(x));
    floats.chunks(4096).fold(0.0, |sum, block| sum + (0..16).fold(0.0, |sum, at| sum + lane(block, at))).to_bits()
}

/// The oracle: an interpreter of the graph.
#[derive(Clone)]
struct Oracle {
    values: Vec<u64>,
    cells: Vec<u64>,
    fed: Vec<Vec<u64>>,
}

impl Oracle {
    /// Tells whether the loop goes on.
    fn region(&mut self, func: &Func, region: RegionId) -> Option<bool> {
        for stmt in &func[region].stmts {
            match stmt {
                Stmt::Let(id) => self.values[id.index()] = self.node(func, *id)?,
                Stmt::Guard(id) => (self.values[id.index()] != 0).then_some(())?,
                Stmt::Feed(sink, id) => self.fed[sink.index()].push(self.values[id.index()]),
                Stmt::Set(cell, id) => self.cells[cell.index()] = self.values[id.index()],
                Stmt::Loop(inner) => self.run_loop(func, inner)?,
                Stmt::If { condition, branches, results } => {
                    let taken = branches[usize::from(self.values[condition.index()] == 0)];
                    if !self.region(func, taken)? {
                        return Some(false);
                    }
                    for (result, yielded) in results.iter().zip(func[taken].end.values()) {
                        self.values[result.index()] = self.values[yielded.index()];
                    }
                }
                _ => unreachable!(),
            }
        }
        (!matches!(func[region].end, Terminator::Bail)).then_some(matches!(func[region].end, Terminator::Yield(_)))
    }

    fn run_loop(&mut self, func: &Func, looped: &Loop) -> Option<()> {
        for index in 0..self.values[looped.length.index()] {
            self.values[looped.index.index()] = index;
            if !self.region(func, looped.body)? {
                break;
            }
        }
        Some(())
    }

    fn node(&self, func: &Func, id: Id) -> Option<u64> {
        let (value, ty) = (|id: Id| self.values[id.index()], func.ty(id));
        let read = |address: u64| {
            // SAFETY: the tests read only inside their arrays.
            unsafe {
                if ty == Ty::Bool {
                    u64::from(*(address as *const u8))
                } else {
                    (address as *const u64).read_unaligned()
                }
            }
        };
        match func[id].op {
            Op::Unary(op, a) => op.apply(func.ty(a), value(a)),
            Op::Binary(op, a, b) => op.apply(ty, value(a), value(b)),
            Op::Compare(comparison, a, b) => Some(comparison.holds(func.ty(a), value(a), value(b)).into()),
            Op::Select(condition, a, b) => Some(value(if value(condition) != 0 { a } else { b })),
            Op::Element { address, index } => {
                Some(read(value(address) + value(index) * if ty == Ty::Bool { 1 } else { 8 }))
            }
            Op::Load { address, offset, bytes } => {
                Some(read(value(address).wrapping_add_signed(offset.into())) & u64::MAX >> (64 - 8 * bytes))
            }
            Op::Get(cell) => Some(self.cells[cell.index()]),
            _ => unreachable!(),
        }
    }
}
