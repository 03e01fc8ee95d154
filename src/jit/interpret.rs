//! Runs a graph whose loops all go on vector units. The few statements around them are not worth compiling, so such a
//! pipeline never starts Cranelift, and runs as fast in a build without it.
#![allow(unsafe_code)]

use super::context::{Failure, KernelContext};
use super::ir::{Func, Id, Loop, Op, RegionId, Stmt, Terminator, Ty};
use super::runtime_call::RuntimeFn;
use super::vector::{Obstacle, VectorLoop, Width};

pub struct Interpreter {
    /// Each loop by its body, with its invariants.
    loops: Vec<(RegionId, VectorLoop, Vec<Id>)>,
}

impl Interpreter {
    pub fn new(entry: &Func, width: Width) -> Result<Interpreter, Obstacle> {
        let (mut loops, mut regions) = (Vec::new(), vec![Func::BODY]);
        while let Some(region) = regions.pop() {
            for stmt in &entry[region].stmts {
                match stmt {
                    Stmt::Loop(looped) => {
                        let vector = VectorLoop::translate(entry, looped, width)?;
                        loops.push((looped.body, vector, entry.invariants(looped)));
                    }
                    Stmt::Scope { .. } | Stmt::Call { .. } => {
                        return Err("it calls a function that returns early or recurses");
                    }
                    _ => regions.extend(stmt.regions()),
                }
            }
        }
        Ok(Interpreter { loops })
    }

    /// Whether machine code does one of its loops better.
    pub fn is_slow(&self) -> bool {
        self.loops.iter().any(|(_, vector, _)| vector.is_slow)
    }

    /// The vector code of the loop with this body.
    pub fn vector_loop(&self, body: RegionId) -> Option<&VectorLoop> {
        self.loops.iter().find(|(own, ..)| *own == body).map(|(_, vector, _)| vector)
    }

    /// Tells whether the graph came to its end.
    ///
    /// # Safety
    /// This was made for `func`, whose runtime calls these are, and the inputs are what the specializer took them for.
    pub unsafe fn run(
        &self,
        func: &Func,
        runtime_fns: &[RuntimeFn],
        context: &mut KernelContext,
        inputs: &[u64],
        outputs: &mut [u64],
    ) -> bool {
        let values = (0..func.nodes.len() as u32).map(|id| func.constant(Id(id)).unwrap_or(0)).collect();
        let mut run =
            Evaluation { interpreter: self, runtime_fns, func, context, values, cells: vec![0; func.cells.len()] };
        run.bind(&func.params, inputs);
        run.region(Func::BODY).map(|results| outputs.copy_from_slice(&results)).is_some()
    }
}

/// Its `unsafe` blocks rest on the promise that [`Interpreter::run`] was given: the graph guards what it reads.
struct Evaluation<'r, 'c> {
    interpreter: &'r Interpreter,
    runtime_fns: &'r [RuntimeFn],
    func: &'r Func,
    context: &'r mut KernelContext<'c>,
    values: Vec<u64>,
    cells: Vec<u64>,
}

impl Evaluation<'_, '_> {
    fn region(&mut self, region: RegionId) -> Option<Vec<u64>> {
        let region = &self.func[region];
        region.stmts.iter().try_for_each(|stmt| crate::deep(|| self.statement(stmt)))?;
        matches!(region.end, Terminator::Yield(_)).then(|| self.all(region.end.values()))
    }

    fn statement(&mut self, stmt: &Stmt) -> Option<()> {
        match stmt {
            Stmt::Let(id) => self.values[id.index()] = self.node(*id)?,
            Stmt::Guard(condition) if self.value(*condition) == 0 => return None,
            Stmt::Assume(condition, guard) if self.value(*condition) == 0 => {
                self.context.failure = Failure::of(*guard);
                return None;
            }
            Stmt::Guard(_) | Stmt::Assume(..) => {}
            Stmt::If { condition, branches, results } => {
                let yielded = self.region(branches[usize::from(self.value(*condition) == 0)])?;
                self.bind(results, &yielded);
            }
            Stmt::Loop(looped) => self.looped(looped)?,
            Stmt::Set(cell, value) => self.cells[cell.index()] = self.value(*value),
            Stmt::Allocate { object, words, pointer } => {
                let words = self.all(words);
                self.values[object.index()] = self.context.object(&words, *pointer)? as u64;
            }
            Stmt::Runtime { call, arguments, result } => {
                let (function, mut words) = (&self.runtime_fns[call.index()], self.all(arguments));
                words.extend([0, 0]);
                // SAFETY: see the type.
                if unsafe { (function.entry)(self.context, function, words.as_mut_ptr(), arguments.len() / 2) } == 0 {
                    return None;
                }
                self.bind(result, &words);
            }
            Stmt::Feed(..) | Stmt::Scope { .. } | Stmt::Call { .. } => unreachable!("`new` has refused the graph"),
        }
        Some(())
    }

    fn looped(&mut self, looped: &Loop) -> Option<()> {
        let (_, vector, invariants) = self.interpreter.loops.iter().find(|(body, ..)| *body == looped.body)?;
        let mut inputs = self.all(invariants);
        inputs.extend(vector.cells.iter().map(|cell| self.cells[cell.index()]));
        let results = self.func.results_of(looped);
        let mut outputs = vec![0; results.len() + vector.cells.len()];
        let collects = looped.sinks.iter().any(|&sink| self.func[sink].is_flat());
        let (length, heap) =
            (self.value(looped.length) as usize, if collects { Some(self.context.heap()?) } else { None });
        // SAFETY: see the type.
        if !unsafe { vector.run(length, &inputs, &mut outputs, heap, self.context.threads) } {
            return None;
        }
        self.context.vector_loops += 1;
        self.bind(&results, &outputs);
        for (cell, value) in vector.cells.iter().zip(&outputs[results.len()..]) {
            self.cells[cell.index()] = *value;
        }
        Some(())
    }

    fn node(&self, id: Id) -> Option<u64> {
        let (func, ty) = (self.func, self.func.ty(id));
        let read = |address: u64, bytes: usize| {
            let mut word = [0; 8];
            // SAFETY: see the type.
            unsafe { (address as *const u8).copy_to_nonoverlapping(word.as_mut_ptr(), bytes) };
            u64::from_le_bytes(word)
        };
        Some(match func[id].op {
            Op::Const(_) | Op::Given => self.value(id),
            Op::Unary(_, a) if ty == Ty::Bool && func.ty(a) == Ty::Int => (self.value(a) != 0).into(),
            Op::Unary(op, a) => op.apply(func.ty(a), self.value(a))?,
            Op::Binary(op, a, b) => op.apply(ty, self.value(a), self.value(b))?,
            Op::Compare(comparison, a, b) => comparison.holds(func.ty(a), self.value(a), self.value(b)).into(),
            Op::Select(condition, a, b) => self.value(if self.value(condition) != 0 { a } else { b }),
            Op::Element { address, index } => {
                let size = ty.element().size();
                read(self.value(address) + self.value(index) * size as u64, size)
            }
            Op::Load { address, offset, bytes } => {
                read(self.value(address).wrapping_add_signed(offset.into()), bytes.into())
            }
            Op::Get(cell) => self.cells[cell.index()],
            Op::Room => read(self.context.room as u64, size_of::<isize>()),
        })
    }

    fn value(&self, id: Id) -> u64 {
        self.values[id.index()]
    }

    fn all(&self, ids: &[Id]) -> Vec<u64> {
        ids.iter().map(|&id| self.value(id)).collect()
    }

    fn bind(&mut self, ids: &[Id], values: &[u64]) {
        for (id, value) in ids.iter().zip(values) {
            self.values[id.index()] = *value;
        }
    }
}
