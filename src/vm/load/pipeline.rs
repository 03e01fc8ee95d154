//! Loading a plan: one loop, with small callbacks inlined.
//!
//! Its frame begins with the operands, which it never changes, so that it can be given up and run stage by stage.
//! After them come the counter and the length.

use std::rc::Rc;
use std::sync::Arc;

use super::{Env, Loader, Operand, Then, count_locals};
use crate::code::verify::verify_function;
use crate::code::{BinaryOp, Binding, Builtin, BuiltinForm, Constant, Dialect, Function, Instr, Signature, Text, Word};
use crate::fusion::{BlockId, Expectation, LoopExpr, LoopOp, Plan, Producer, Reducer, Var, VarKind};
use crate::runtime::{Body, Code, Heap, Kept, Tag, Value};
use crate::vm::link::{InlinedCallback, Linker, Routine};
use crate::vm::op::{LoopStop, Op, Reg, Tags, Three};

/// What a loop is made for, in one of its operands.
#[derive(Clone, Copy)]
pub enum Known {
    Nothing,
    /// An array of flat numbers.
    Numbers,
    /// An array that is stored by column.
    Table,
    /// A string that is indexed in constant time.
    Ascii,
    /// A closure of this code, or a partial application of one to `bound` arguments.
    Callback {
        code: Kept<Code>,
        bound: usize,
    },
}

pub fn load_loop(linker: &Linker, heap: &Heap, plan: &Plan, known: &[Known]) -> Rc<Routine> {
    let counter = Reg::at(known.len());
    let env = Env { params: None, captures: None, closure: counter, locals: counter.plus(2) };
    let mut this = LoopLoader {
        loader: Loader::new(linker, heap, env, counter.plus(2), None),
        plan,
        known,
        counter,
        values: vec![None; plan.vars.len()],
        inlined: Vec::new(),
        stage: 0,
        exits: Vec::new(),
    };
    this.load_given();
    this.block(Plan::BEFORE);
    this.main_loop();
    this.block(Plan::AFTER);
    for &result in &plan.results {
        this.loader.push(this.value(result));
    }
    let results = this.loader.take_run(plan.results.len());
    this.loader.emit(Op::EndLoop(results));
    this.thread_jumps();
    this.loader.finish(None)
}

/// Adds the names of the fields that a block reads of a parameter. `None` if it uses the parameter in another way.
fn add_fields_read(block: &[Instr], param: &Word, names: &mut Vec<Text>) -> Option<()> {
    for (index, instr) in block.iter().enumerate() {
        if instr.word == *param {
            let read = match &block.get(index + 1)?.word {
                Word::Field(name) => std::slice::from_ref(name),
                Word::UnpackFields(names) => &names[..],
                _ => return None,
            };
            read.iter().for_each(|name| _ = crate::intern(names, name.clone()));
        }
        instr.word.inner_blocks().iter().try_for_each(|inner| add_fields_read(inner, param, names))?;
    }
    Some(())
}

/// A callback whose code becomes a part of the loop.
#[derive(Clone)]
enum Inlined {
    Function { function: Arc<Function>, bound: Vec<Operand>, captures: Vec<Operand> },
    Builtin(Builtin),
}

struct LoopLoader<'a> {
    loader: Loader<'a>,
    plan: &'a Plan,
    known: &'a [Known],
    counter: Reg,
    /// Where each variable is. A sink has its result in a register, and may use the next one too.
    values: Vec<Option<Operand>>,
    /// For each operand.
    inlined: Vec<Option<Inlined>>,
    /// The stage that is being loaded.
    stage: usize,
    /// The jumps out of the loop.
    exits: Vec<usize>,
}

impl LoopLoader<'_> {
    // Variables.

    fn load_given(&mut self) {
        for (var, kind) in self.plan.each_var() {
            match kind {
                VarKind::Operand => {
                    let inlined = self.inlinable(Reg::at(var.index()), self.known[var.index()]);
                    self.inlined.push(inlined);
                    self.define(var, Operand::Reg(Reg::at(var.index())));
                }
                VarKind::Literal(constant) => self.define(var, self.constant(constant)),
                VarKind::Round => self.define(var, Operand::Reg(self.counter)),
                _ => {}
            }
        }
    }

    /// Gives the cells, windows and sinks their registers and first values.
    fn load_state(&mut self) {
        let (none, no) = (Operand::Const(Value::NONE), Operand::Const(false.into()));
        for (var, kind) in self.plan.each_var() {
            let initial = match *kind {
                VarKind::Cell(Some(initial)) | VarKind::Sink(Reducer::Last(Some(initial))) => vec![self.value(initial)],
                VarKind::Cell(None) | VarKind::Sink(Reducer::Collect | Reducer::Join) => vec![none],
                VarKind::Window(_) => vec![self.constant(&Constant::Array(Arc::default()))],
                VarKind::Sink(Reducer::Count) => vec![Operand::Const(Value::int(0))],
                // The second register holds the sum of arrays.
                VarKind::Sink(Reducer::Sum | Reducer::Mean) => vec![none, none],
                // The second register tells whether the sink has been fed.
                VarKind::Sink(Reducer::Minimum | Reducer::Maximum | Reducer::Last(None)) => vec![none, no],
                _ => continue,
            };
            let to = self.in_new_registers(&initial);
            self.define(var, Operand::Reg(to));
            match *kind {
                VarKind::Sink(Reducer::Collect | Reducer::Join) => {
                    // A register that holds no int asks for no room.
                    let capacity = if self.plan.always_feeds(var) { self.counter.plus(1) } else { to };
                    self.loader.emit(Op::Builder { to, capacity });
                }
                VarKind::Sink(reducer @ (Reducer::Sum | Reducer::Mean)) => {
                    self.loader.emit(Op::StartSum { mean: reducer == Reducer::Mean, sum: to });
                }
                _ => {}
            }
        }
    }

    // The loop and its sources.

    fn main_loop(&mut self) {
        let counter = self.counter;
        if let Some(limit) = self.plan.limit {
            let (length, limit) = (counter.plus(1), self.in_register(self.value(limit)));
            self.loader.emit(Op::Min(Three { to: length, a: length, b: limit }));
        }
        self.load_state();
        let mut sources: Vec<_> = self.plan.sources().map(|(var, it)| (var, it, self.open_source(var, it))).collect();
        // The step that counts also reads the first source, if that is an array or a range.
        let (var, producer, state) = sources[0];
        let to = self.fresh(1);
        let next = match producer {
            Producer::Items(_) => Op::NextItem { counter, jump: 0, to, array: state },
            Producer::Range { .. } => Op::NextInRange { counter, jump: 0, to, start: state, step: state.plus(1) },
            _ => Op::Next { counter, jump: 0 },
        };
        if !matches!(next, Op::Next { .. }) {
            self.define(var, Operand::Reg(to));
            sources.remove(0);
        }
        self.repeat(next, |this| {
            for (var, producer, state) in sources {
                let element = this.read_source(producer, state);
                this.define(var, element);
            }
            this.block(Plan::BODY);
        });
        self.loader.land(std::mem::take(&mut self.exits));
    }

    /// Runs `body` for as long as `next` jumps back.
    fn repeat(&mut self, next: Op, body: impl FnOnce(&mut Self)) {
        let enter = self.loader.emit(Op::Jump(0));
        let start = self.loader.steps.len();
        body(self);
        self.loader.land([enter]);
        let next = self.loader.emit(next);
        self.loader.aim(next, start);
    }

    /// Puts what a source reads in registers, and gives the first.
    fn open_source(&mut self, element: Var, producer: Producer) -> Reg {
        match producer {
            // A row becomes a record in each round, which should neither copy nor make the columns that nothing reads.
            Producer::Items(table)
                if matches!(self.known.get(table.index()), Some(Known::Table))
                    && let Some(names) = self.fields_read(element) =>
            {
                let names =
                    self.constant(&Constant::Array(names.into_iter().map(Constant::Str).collect::<Vec<_>>().into()));
                let narrower = self.compute(Word::Builtin(Builtin::OnlyFields, 2), &[self.value(table), names]);
                self.in_register(narrower)
            }
            Producer::Range { start, step, .. } => self.in_new_registers(&[self.value(start), self.value(step)]),
            // Taking all of it apart is quicker than finding each character, unless the loop may need only a few.
            Producer::Characters(text)
                if !matches!(self.known.get(text.index()), Some(Known::Ascii)) && !self.plan.may_end_early() =>
            {
                let characters = self.compute(Word::Builtin(Builtin::Chars, 1), &[self.value(text)]);
                self.in_register(characters)
            }
            Producer::Items(whole) | Producer::Characters(whole) | Producer::Repeat { value: whole, .. } => {
                self.in_register(self.value(whole))
            }
            Producer::Windows { array, .. } | Producer::Chunks { array, .. } => self.in_register(self.value(array)),
        }
    }

    /// The fields that the loop reads of an element, if it uses the element in no other way.
    fn fields_read(&self, element: Var) -> Option<Vec<Text>> {
        let mut names = Vec::new();
        for (callee, position, count) in self.plan.calls_with(element)? {
            let Some(Inlined::Function { function, bound, .. }) = &self.inlined[callee.index()] else { return None };
            let param = bound.len() + position;
            if function.signature.bind(bound.len() + count) != Binding::Complete {
                return None;
            }
            add_fields_read(&function.body, &Word::param(param as u32), &mut names)?;
        }
        Some(names)
    }

    fn read_source(&mut self, producer: Producer, state: Reg) -> Operand {
        let counter = self.counter;
        match producer {
            Producer::Items(_) | Producer::Range { .. } => {
                let to = self.fresh(1);
                self.loader.emit(match producer {
                    Producer::Items(_) => Op::Item { counter, to, array: state },
                    _ => Op::InRange { counter, to, start: state, step: state.plus(1) },
                });
                Operand::Reg(to)
            }
            Producer::Repeat { .. } => Operand::Reg(state),
            Producer::Characters(_) => self.compute(Word::Index, &[Operand::Reg(state), Operand::Reg(counter)]),
            Producer::Windows { size, .. } | Producer::Chunks { size, .. } => {
                let mut start = Operand::Reg(counter);
                if let Producer::Chunks { .. } = producer {
                    start = self.compute(Word::Binary(BinaryOp::Times), &[start, self.value(size)]);
                }
                let end = self.compute(Word::Binary(BinaryOp::Plus), &[start, self.value(size)]);
                self.compute(Word::Builtin(Builtin::Slice, 3), &[Operand::Reg(state), start, end])
            }
        }
    }

    // Statements.

    fn block(&mut self, block: BlockId) {
        for stmt in self.plan.block(block) {
            self.stage = stmt.stage;
            crate::deep(|| self.statement(&stmt.op));
        }
    }

    fn statement(&mut self, op: &LoopOp) {
        match *op {
            LoopOp::Let(var, ref value) => {
                let value = self.operand(value);
                self.define(var, value);
            }
            LoopOp::Set(cell, ref value) => self.evaluate_into(value, self.register(cell)),
            LoopOp::If(ref test, blocks) => self.branch(test, blocks),
            LoopOp::Each(element, ref array, body) => {
                let array = self.operand(array);
                let array = self.require_tags(array, Tags::of(&[Tag::Array]), LoopStop::NotAnArray);
                let (counter, to) = (self.fresh(2), self.fresh(1));
                self.loader.copy(counter, Operand::Const(Value::int(-1)));
                self.loader.emit(Op::Len { to: counter.plus(1), a: array });
                self.define(element, Operand::Reg(to));
                self.repeat(Op::NextItem { counter, jump: 0, to, array }, |this| this.block(body));
            }
            LoopOp::Exit => self.exits.push(self.loader.emit(Op::Jump(0))),
            LoopOp::Expect(expectation, var) => self.expect(expectation, var),
            LoopOp::Slide { window, element, .. } => {
                let VarKind::Window(size) = *self.plan.kind(window) else { unreachable!("only a window slides") };
                let longer = self.compute(Word::Builtin(Builtin::Append, 2), &self.operands(&[window, element]));
                let to = self.register(window);
                self.word(Word::Builtin(Builtin::TakeLast, 2), &[longer, self.value(size)], Then::Into(to));
                self.store(to);
            }
            LoopOp::Feed(sink, ref value) => self.feed(sink, value),
            LoopOp::Finish(sink) => match self.plan.reducer(sink) {
                Reducer::Sum | Reducer::Mean => self.emit(Op::EndSum(self.register(sink))),
                Reducer::Minimum | Reducer::Maximum | Reducer::Last(None) => {
                    self.require_true(self.register(sink).plus(1));
                }
                Reducer::Join => self.evaluate_into(&LoopExpr::Leaf(Builtin::Join, vec![sink]), self.register(sink)),
                Reducer::Collect | Reducer::Count | Reducer::Last(Some(_)) => {}
            },
        }
    }

    fn branch(&mut self, test: &LoopExpr, [then, otherwise]: [BlockId; 2]) {
        match self.plan.block(otherwise) {
            [] => {
                let fails = self.jump_if(test, false);
                self.block(then);
                self.loader.land(fails);
            }
            [only] if matches!(only.op, LoopOp::Exit) => {
                let fails = self.jump_if(test, false);
                self.exits.extend(fails);
                self.block(then);
            }
            // The first block is the usual one, so it comes last and needs no jump at its end.
            _ => {
                let mut jumps = self.jump_if(test, true);
                self.block(otherwise);
                if !self.plan.block(then).is_empty() {
                    let end = self.loader.emit(Op::Jump(0));
                    self.loader.land(std::mem::replace(&mut jumps, vec![end]));
                    self.block(then);
                }
                self.loader.land(jumps);
            }
        }
    }

    /// A test that jumps to a test of the same flag goes straight to where that would lead.
    fn thread_jumps(&mut self) {
        let steps = &mut self.loader.steps;
        for index in 0..steps.len() {
            if let Op::Test { when, a, jump } = steps[index].op
                && let Op::Test { when: next_when, a: next_a, jump: next_jump } =
                    steps[index.wrapping_add_signed(jump as isize)].op
                && a == next_a
            {
                steps[index].op.aim(jump + if when == next_when { next_jump } else { 1 });
            }
        }
    }

    fn expect(&mut self, expectation: Expectation, var: Var) {
        let (tags, stop) = match expectation {
            Expectation::NotEmpty => return self.require_true(self.register(var)),
            _ if self.is_number(var) => return,
            Expectation::NoFork => (Tags::CALLABLE.others(), LoopStop::Abandon),
            Expectation::Called => (Tags::CALLABLE.others(), LoopStop::GaveCallable),
            Expectation::Numeric => (Tags::of(&[Tag::Int, Tag::Float, Tag::Array]), LoopStop::NotANumber),
        };
        self.require_tags(self.value(var), tags, stop);
    }

    fn is_number(&self, var: Var) -> bool {
        match *self.plan.kind(var) {
            VarKind::Source(Producer::Items(array)) => matches!(self.known.get(array.index()), Some(Known::Numbers)),
            ref kind => matches!(kind, VarKind::Source(Producer::Range { .. })),
        }
    }

    fn feed(&mut self, sink: Var, value: &LoopExpr) {
        let (result, yes) = (self.register(sink), Operand::Const(true.into()));
        match self.plan.reducer(sink) {
            Reducer::Count => {
                let fails = self.jump_if(value, false);
                let operands = [Operand::Reg(result), Operand::Const(Value::int(1))];
                self.word(Word::Binary(BinaryOp::Plus), &operands, Then::Into(result));
                self.store(result);
                self.loader.land(fails);
            }
            Reducer::Collect | Reducer::Join => {
                let a = self.evaluate_in_register(value);
                self.emit(Op::Push { builder: result, a });
            }
            Reducer::Sum | Reducer::Mean => {
                let a = self.evaluate_in_register(value);
                self.emit(Op::AddToSum { sum: result, a });
            }
            Reducer::Last(default) => {
                self.evaluate_into(value, result);
                if default.is_none() {
                    self.loader.copy(result.plus(1), yes);
                }
            }
            reducer @ (Reducer::Minimum | Reducer::Maximum) => {
                let a = self.evaluate_in_register(value);
                let has_begun = self.loader.emit(Op::Test { when: true, a: result.plus(1), jump: 0 });
                self.loader.copy(result, Operand::Reg(a));
                self.loader.copy(result.plus(1), yes);
                // A first element is compared with itself, which checks that it has an order, unless it is an array.
                let is_array = self.loader.emit(Op::JumpIfTag { skip: 1, tags: Tags::of(&[Tag::Array]), a, jump: 0 });
                self.loader.land([has_begun]);
                self.emit(Op::KeepExtreme { least: reducer == Reducer::Minimum, state: result, a });
                self.loader.land([is_array]);
            }
        }
    }

    // Expressions.

    /// Leaves the value on the loader's stack.
    fn evaluate(&mut self, expr: &LoopExpr, then: Then) {
        match *expr {
            LoopExpr::Var(var) => self.loader.push(self.value(var)),
            LoopExpr::Binary(op, a, b) => self.word(Word::Binary(op), &self.operands(&[a, b]), then),
            LoopExpr::Leaf(builtin, ref arguments) => {
                self.word(Word::Builtin(builtin, arguments.len() as u32), &self.operands(arguments), then);
            }
            LoopExpr::SortsBefore { a, b, descending } => {
                let (a, b) = (self.in_register(self.value(a)), self.in_register(self.value(b)));
                self.blame();
                self.loader.give(then, |to| Op::SortsBefore { descending, operands: Three { to, a, b } });
            }
            LoopExpr::Pair(a, b) => self.word(Word::Array(2), &self.operands(&[a, b]), then),
            LoopExpr::Call(callee, ref arguments) => self.call(callee, &self.operands(arguments), then),
        }
    }

    fn evaluate_into(&mut self, expr: &LoopExpr, to: Reg) {
        self.evaluate(expr, Then::Into(to));
        self.store(to);
    }

    fn operand(&mut self, expr: &LoopExpr) -> Operand {
        if let LoopExpr::Var(var) = expr {
            return self.value(*var);
        }
        let to = self.fresh(1);
        self.evaluate_into(expr, to);
        Operand::Reg(to)
    }

    fn evaluate_in_register(&mut self, expr: &LoopExpr) -> Reg {
        let operand = self.operand(expr);
        self.in_register(operand)
    }

    /// The jumps that are taken if a condition gives `when`.
    fn jump_if(&mut self, test: &LoopExpr, when: bool) -> Vec<usize> {
        if matches!(test, LoopExpr::Var(var) if *self.plan.kind(*var) == VarKind::Literal(Constant::Bool(!when))) {
            return Vec::new();
        }
        self.evaluate(test, Then::Stack);
        self.blame();
        self.loader.jump_if(when, None)
    }

    // Callbacks.

    /// Loads what a callback has captured into registers, if it can be inlined.
    fn inlinable(&mut self, mut closure: Reg, known: Known) -> Option<Inlined> {
        const MOST_WORDS: usize = 400;
        let Known::Callback { code, bound } = known else { return None };
        let function = match &code.body {
            Body::Builtin(builtin) if builtin.form() == BuiltinForm::Leaf && bound == 0 => {
                return Some(Inlined::Builtin(*builtin));
            }
            Body::Function(function) if !self.loader.linker.observed && function.signature.is_plain() => function,
            _ => return None,
        };
        let mut words = function.captures as usize;
        let is_long = function.body.any_in_frame(&mut |_| {
            words += 1;
            words > MOST_WORDS
        });
        if is_long || verify_function(&self.loader.linker.program, function, Dialect::Regular).is_err() {
            return None;
        }
        let mut read = |holder: Reg, count: usize| -> Vec<Operand> {
            let first = self.fresh(count);
            let load = |index| Op::Capture { to: first.plus(index), closure: holder, index: index as u32 };
            (0..count).for_each(|index| _ = self.loader.emit(load(index)));
            (0..count).map(|index| Operand::Reg(first.plus(index))).collect()
        };
        // A partial application lays out its callee and arguments as a closure does its captures.
        let mut bound = if bound > 0 { read(closure, bound + 1) } else { Vec::new() };
        if let Some(&Operand::Reg(callee)) = bound.first() {
            closure = callee;
            bound.remove(0);
        }
        let captures = read(closure, function.captures as usize);
        self.loader.kept.push(Rc::new(function.clone()));
        Some(Inlined::Function { function: function.clone(), bound, captures })
    }

    /// Leaves the result of a callback on the loader's stack.
    fn call(&mut self, callee: Var, arguments: &[Operand], then: Then) {
        let count = arguments.len();
        let takes = |signature: &Signature, count: usize| signature.bind(count) == Binding::Complete;
        match self.inlined[callee.index()].clone() {
            Some(Inlined::Function { function, mut bound, captures })
                if takes(&function.signature, bound.len() + count) =>
            {
                bound.extend(arguments);
                bound.resize(function.signature.params.len(), Operand::Const(Value::NONE));
                let locals = self.fresh(count_locals(&function.body));
                let env = Env { params: Some(bound), captures: Some(captures), closure: self.counter, locals };
                self.loader.env = self.loader.keep(env);
                let (first_step, call) = (self.loader.steps.len(), self.instr(Word::Apply(count as u32)));
                self.loader.callbacks.push(InlinedCallback { first_step, call, name: function.name.clone() });
                if function.body.any_in_frame(&mut |word| matches!(word, Word::Return)) {
                    self.loader.scope(&function.body, then);
                } else {
                    self.loader.block(&function.body, then);
                }
            }
            Some(Inlined::Builtin(builtin)) if takes(builtin.signature(), count) => {
                self.word(Word::Builtin(builtin, count as u32), arguments, then);
            }
            _ => self.word(Word::Apply(count as u32), &[arguments, &[self.value(callee)]].concat(), then),
        }
    }

    // Small pieces.

    fn instr(&mut self, word: Word) -> Kept<Instr> {
        let instr = self.loader.keep(Instr::new(word, self.plan.stages[self.stage].0.with_arguments([])));
        self.loader.loop_words.push(instr);
        instr
    }

    /// Makes the stage's builtin the word of the next steps.
    fn blame(&mut self) {
        let word = self.plan.stages[self.stage].1.map_or(Word::Drop, |builtin| Word::Builtin(builtin, 0));
        self.loader.instr = self.instr(word);
    }

    fn emit(&mut self, op: Op) {
        self.blame();
        self.loader.emit(op);
    }

    fn word(&mut self, word: Word, operands: &[Operand], then: Then) {
        for &operand in operands {
            self.loader.push(operand);
        }
        self.loader.instr = self.instr(word.clone());
        self.loader.word(&word, then, None);
    }

    /// Moves the value on the loader's stack to `to`.
    fn store(&mut self, to: Reg) {
        self.loader.deliver(Then::Into(to));
        self.loader.pop(1);
    }

    /// Runs a word into a new register.
    fn compute(&mut self, word: Word, operands: &[Operand]) -> Operand {
        let to = self.fresh(1);
        self.word(word, operands, Then::Into(to));
        self.store(to);
        Operand::Reg(to)
    }

    fn require_tags(&mut self, value: Operand, tags: Tags, otherwise: LoopStop) -> Reg {
        let a = self.in_register(value);
        let fine = self.loader.emit(Op::JumpIfTag { skip: 1, tags, a, jump: 0 });
        self.emit(Op::Stop(otherwise, a));
        self.loader.land([fine]);
        a
    }

    /// Fails as on an empty array, unless the flag is true.
    fn require_true(&mut self, flag: Reg) {
        let fine = self.loader.emit(Op::Test { when: true, a: flag, jump: 0 });
        self.emit(Op::Stop(LoopStop::Empty, flag));
        self.loader.land([fine]);
    }

    /// New registers, under the loader's stack, which is empty between statements.
    fn fresh(&mut self, count: usize) -> Reg {
        let first = self.loader.floor;
        self.loader.floor = first.plus(count);
        self.loader.register(0);
        first
    }

    fn in_new_registers(&mut self, operands: &[Operand]) -> Reg {
        let first = self.fresh(operands.len());
        for (index, &operand) in operands.iter().enumerate() {
            self.loader.copy(first.plus(index), operand);
        }
        first
    }

    fn in_register(&mut self, operand: Operand) -> Reg {
        if let Operand::Reg(register) = operand { register } else { self.in_new_registers(&[operand]) }
    }

    fn constant(&self, constant: &Constant) -> Operand {
        Operand::Const(self.loader.linker.constant(self.loader.heap, constant))
    }

    fn define(&mut self, var: Var, value: Operand) {
        self.values[var.index()] = Some(value);
    }

    fn value(&self, var: Var) -> Operand {
        self.values[var.index()].expect("a variable is defined before it is read")
    }

    fn operands(&self, vars: &[Var]) -> Vec<Operand> {
        vars.iter().map(|&var| self.value(var)).collect()
    }

    /// The register of a cell, a window or a sink.
    fn register(&self, var: Var) -> Reg {
        let Operand::Reg(register) = self.value(var) else { unreachable!("what changes is in a register") };
        register
    }
}
