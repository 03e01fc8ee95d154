//! What each stage does with one element, in the primitives of a plan. This is the only place that says so.

use super::Unfusable;
use super::plan::LoopExpr::{Binary, Call, Leaf, Pair, SortsBefore};
use super::plan::{Expectation, LoopExpr, LoopOp, Plan, Producer, Reducer, Var, VarKind};
use super::stages::{NOT_A_STAGE, OperandKind, Pipeline, StageId, StageOp, StageOutput, expected_kind};
use super::writer::{Counted, PlanWriter};
use crate::code::{BinaryOp, Builtin, BuiltinType, Constant, LoopRole, Place, Word};

pub fn desugar(pipeline: &Pipeline) -> Result<Plan, Unfusable> {
    let mut writer = PlanWriter::new(pipeline);
    let mut values = Vec::new();
    for id in 0..pipeline.stages.len() {
        values.push(writer.stage(id, &values)?);
    }
    let vars = |ids: &Vec<StageId>| ids.iter().map(|&id| values[id]).collect();
    Ok(Plan { results: vars(&pipeline.results), shortest: pipeline.shortest.iter().map(vars).collect(), ..writer.plan })
}

impl Plan {
    /// `apply_n(v, n, f)` as a fold, whose operands are `range(n)`, `v` and `f`.
    pub fn of_repetition() -> Plan {
        let kinds = [0, 1, 2].map(|index| expected_kind(Builtin::Fold, index));
        let mut plan =
            Plan::of_word(&Word::Builtin(Builtin::Fold, 3), &Place::default(), &kinds).expect("a fold is a loop");
        for stmt in plan.blocks.iter_mut().flatten() {
            if let LoopOp::Set(_, Call(_, arguments)) = &mut stmt.op {
                arguments.truncate(1);
            }
        }
        plan
    }
}

impl Reducer {
    /// The leaf that gives the same for the array of all that it is fed.
    pub fn leaf(self) -> Option<Builtin> {
        Some(match self {
            Reducer::Join => Builtin::Join,
            Reducer::Sum => Builtin::Sum,
            Reducer::Mean => Builtin::Mean,
            Reducer::Minimum => Builtin::Minimum,
            Reducer::Maximum => Builtin::Maximum,
            Reducer::Collect | Reducer::Count | Reducer::Last(_) => return None,
        })
    }
}

impl PlanWriter<'_> {
    /// Writes a stage, and gives its element or result. `values` has those of the stages before it.
    fn stage(&mut self, id: StageId, values: &[Var]) -> Result<Var, Unfusable> {
        let stage = &self.pipeline.stages[id];
        let inputs: Vec<Var> = stage.inputs.iter().map(|&input| values[input]).collect();
        self.begin(id);
        Ok(match &stage.op {
            StageOp::Operand => self.var(VarKind::Operand),
            StageOp::Literal(constant) => self.literal(constant.clone()),
            StageOp::Items if self.pipeline.is_text(id) => self.source(Producer::Characters(inputs[0])),
            StageOp::Items => self.source(Producer::Items(inputs[0])),
            StageOp::Collect if self.pipeline.is_text(stage.inputs[0]) => self.reduce(Reducer::Join, inputs[0]),
            StageOp::Collect => self.reduce(Reducer::Collect, inputs[0]),
            StageOp::Builtin(builtin, role) => self.builtin(*builtin, *role, &inputs)?,
            StageOp::Elementwise(word) => {
                for (&input, &var) in stage.inputs.iter().zip(&inputs) {
                    let input = &self.pipeline.stages[input];
                    if matches!(input.output, StageOutput::Stream(..)) && !matches!(input.op, StageOp::Elementwise(_)) {
                        self.emit(LoopOp::Expect(Expectation::NoFork, var));
                    }
                }
                if let Word::Builtin(builtin, _) = *word {
                    self.check_single_ints(builtin, &stage.inputs, &inputs);
                }
                self.bind(match *word {
                    Word::Binary(op) => Binary(op, inputs[0], inputs[1]),
                    _ => Leaf(word.as_builtin().ok_or(NOT_A_STAGE)?, inputs),
                })
            }
        })
    }

    /// A function of ints refuses a single float even beside an empty array, for which the loop has no round.
    fn check_single_ints(&mut self, builtin: Builtin, stages: &[StageId], inputs: &[Var]) {
        let outputs = Vec::from_iter(stages.iter().map(|&id| &self.pipeline.stages[id].output));
        let is_stream = |at: usize| matches!(outputs[at], StageOutput::Stream(..));
        let may_be_float =
            |it: &&StageOutput| matches!(it, StageOutput::Number | StageOutput::Given(OperandKind::Float));
        let takes_ints =
            matches!(&builtin.declaration().params[0].ty, BuiltinType::Deep(it) if **it == BuiltinType::Int);
        if takes_ints && outputs.iter().any(may_be_float) && (0..inputs.len()).any(is_stream) {
            let empty = self.literal(Constant::Array(Default::default()));
            let operands = (0..inputs.len()).map(|at| if is_stream(at) { empty } else { inputs[at] }).collect();
            self.at(Plan::BEFORE, |this| this.bind(Leaf(builtin, operands)));
        }
    }

    /// Where the builtin takes an array, `inputs` has its element.
    fn builtin(&mut self, builtin: Builtin, role: LoopRole, inputs: &[Var]) -> Result<Var, Unfusable> {
        use Builtin as B;
        Ok(match (builtin, inputs) {
            // Sources.
            (B::Range, &[end]) => {
                let start = self.literal(Constant::Int(0));
                self.builtin(builtin, role, &[start, end])?
            }
            (B::Range, &[start, end]) => {
                let step = self.literal(Constant::Int(1));
                self.builtin(builtin, role, &[start, end, step])?
            }
            (B::Range, &[start, end, step]) => self.source(Producer::Range { start, end, step }),
            (B::Repeat, &[value, count]) => self.source(Producer::Repeat { value, count }),
            (B::Chars, &[text]) => self.source(Producer::Characters(text)),
            (B::Chunks, &[array, size]) => self.source(Producer::Chunks { array, size }),
            (B::Windows, &[array, size]) if role == LoopRole::Source => self.source(Producer::Windows { array, size }),

            // Maps.
            (B::Map | B::Each, &[x, f]) => self.bind(Call(f, vec![x])),
            (B::ZipWith, &[x, y, f]) => self.bind(Call(f, vec![x, y])),
            (B::Zip, &[x, y]) => self.bind(Pair(x, y)),
            (B::Enumerate, &[x]) => {
                let position = self.position();
                self.bind(Pair(position, x))
            }
            (B::Scan | B::Fold, &[x, initial, f]) => {
                let state = self.cell(Some(initial));
                self.set(state, Call(f, vec![state, x]));
                state
            }
            (B::Accumulate, &[x, f]) => {
                let (state, has_begun) = (self.cell(None), self.flag());
                let first = |this: &mut Self| {
                    this.set(state, x);
                    this.raise(has_begun);
                };
                self.branch(has_begun, |this| this.set(state, Call(f, vec![state, x])), first);
                self.bind(state.into())
            }

            // Filters.
            (B::Filter, &[x, p]) => {
                self.when(Call(p, vec![x]), |this| this.pass_on(Counted::No));
                x
            }
            (B::Keep, &[x, mark]) => {
                self.when(mark, |this| this.pass_on(Counted::No));
                x
            }
            (B::Where, &[mark]) => {
                let position = self.position();
                self.builtin(B::Keep, role, &[position, mark])?
            }
            (B::FlatMap, &[x, f]) => {
                let element = self.var(VarKind::Local);
                let body = self.new_block(|this| this.pass_on(Counted::No));
                self.emit(LoopOp::Each(element, Call(f, vec![x]), body));
                element
            }
            // With nothing after them, these are slices of their array or string.
            (B::TakeWhile | B::SkipWhile, &[x, p])
                if let (LoopRole::Sink, &VarKind::Source(Producer::Items(array) | Producer::Characters(array))) =
                    (role, self.plan.kind(x)) =>
            {
                let length = self.at(Plan::BEFORE, |this| this.bind(Leaf(B::Len, vec![array])));
                let position = self.position();
                let cut = self.search(Call(p, vec![x]), false, position, length);
                let side = if builtin == B::TakeWhile { B::Take } else { B::Skip };
                self.at(Plan::AFTER, |this| this.bind(Leaf(side, vec![array, cut])))
            }
            (B::TakeWhile, &[x, p]) => {
                let counted = self.counted();
                self.until_done(|this, done| this.branch(Call(p, vec![x]), |this| this.pass_on(counted), done));
                x
            }
            (B::SkipWhile, &[x, p]) => {
                let has_begun = self.flag();
                self.unless(has_begun, |this| this.unless(Call(p, vec![x]), |this| this.raise(has_begun)));
                self.when(has_begun, |this| this.pass_on(Counted::No));
                x
            }
            (B::Take, &[x, count]) => {
                self.plan.counts.push((count, 0));
                let position = self.position();
                let pass_on = |this: &mut Self| this.pass_on(Counted::In(position));
                let is_wanted = Binary(BinaryOp::Lt, position, count);
                if !self.may_exit() {
                    self.when(is_wanted, pass_on);
                } else if self.pipeline.stages[self.stage].upstream.is_none() {
                    self.plan.limit = Some(count);
                    pass_on(self);
                } else {
                    self.branch(is_wanted, pass_on, |this| this.emit(LoopOp::Exit));
                }
                x
            }
            (B::TakeMatching, &[x, p, count]) => {
                self.plan.counts.push((count, 0));
                let (zero, one) = (self.literal(Constant::Int(0)), self.literal(Constant::Int(1)));
                let taken = self.cell(Some(zero));
                let take = |this: &mut Self| {
                    this.when(Call(p, vec![x]), |this| {
                        this.set(taken, Binary(BinaryOp::Plus, taken, one));
                        this.pass_on(Counted::No);
                    });
                };
                let is_wanted = Binary(BinaryOp::Lt, taken, count);
                if self.may_exit() {
                    self.branch(is_wanted, take, |this| this.emit(LoopOp::Exit));
                } else {
                    self.when(is_wanted, take);
                }
                x
            }
            (B::Skip, &[x, count]) => {
                self.plan.counts.push((count, 0));
                self.skip(count);
                x
            }
            (B::Windows, &[element, size]) => {
                self.plan.counts.push((size, 1));
                let (window, position) = (self.var(VarKind::Window(size)), self.position());
                self.emit(LoopOp::Slide { window, element, position });
                let one = self.literal(Constant::Int(1));
                let incomplete = self.at(Plan::BEFORE, |this| this.bind(Binary(BinaryOp::Minus, size, one)));
                self.skip(incomplete);
                window
            }

            // Sinks that are reducers.
            (B::Len, _) => {
                let yes = self.bool(true);
                self.reduce(Reducer::Count, yes)
            }
            (B::Count, &[x, p]) => self.reduce(Reducer::Count, Call(p, vec![x])),
            (B::Join, &[x]) => self.reduce(Reducer::Join, x),
            (B::Sum, &[x]) => self.reduce(Reducer::Sum, x),
            (B::SumBy, &[x, f]) => self.reduce(Reducer::Sum, Call(f, vec![x])),
            (B::Mean, &[x]) => self.reduce(Reducer::Mean, x),
            (B::Minimum, &[x]) => self.reduce(Reducer::Minimum, x),
            (B::Maximum, &[x]) => self.reduce(Reducer::Maximum, x),
            (B::KeysOf, &[x, f]) => {
                let key = self.bind(Call(f, vec![x]));
                let keys = self.reduce(Reducer::Collect, key);
                self.plan.key_sinks.push(keys);
                keys
            }
            (B::Last, &[x]) => self.reduce(Reducer::Last(None), x),

            // Searches.
            (B::First, &[x]) => {
                let first = self.sink(Reducer::Last(None));
                self.until_done(|this, done| {
                    this.emit(LoopOp::Feed(first, x.into()));
                    done(this);
                });
                first
            }
            (B::Any | B::All, &[x, p]) => {
                let decisive = builtin == B::Any;
                let (answer, otherwise) = (self.bool(decisive), self.bool(!decisive));
                self.search(Call(p, vec![x]), decisive, answer, otherwise)
            }
            (B::Contains, &[x, wanted]) => {
                self.at(Plan::BEFORE, |this| this.emit(LoopOp::Expect(Expectation::NoFork, wanted)));
                self.emit(LoopOp::Expect(Expectation::NoFork, x));
                let (yes, no) = (self.bool(true), self.bool(false));
                self.search(Binary(BinaryOp::Eq, x, wanted), true, yes, no)
            }
            (B::Find, &[x, p]) => {
                let none = self.literal(Constant::None);
                self.search(Call(p, vec![x]), true, x, none)
            }
            (B::Position, &[x, p]) => {
                let (position, none) = (self.position(), self.literal(Constant::None));
                self.search(Call(p, vec![x]), true, position, none)
            }

            // Other sinks.
            (B::Product, &[x]) => {
                let one = self.literal(Constant::Int(1));
                let product = self.cell(Some(one));
                self.emit(LoopOp::Expect(Expectation::Numeric, x));
                self.set(product, Binary(BinaryOp::Times, product, x));
                product
            }
            (B::Reduce, &[x, f]) => {
                let state = self.cell(None);
                self.first_and_others(|this| this.set(state, x), |this| this.set(state, Call(f, vec![state, x])));
                state
            }
            (B::MinBy | B::MaxBy, &[x, f]) => {
                let (best, best_key) = (self.cell(None), self.cell(None));
                let key = self.bind(Call(f, vec![x]));
                let keep = |this: &mut Self| {
                    this.set(best_key, key);
                    this.set(best, x);
                };
                let wins = SortsBefore { a: key, b: best_key, descending: builtin == B::MaxBy };
                self.first_and_others(keep, |this| this.when(wins, keep));
                best
            }
            (B::ForEach, &[x, f]) => {
                let result = self.bind(Call(f, vec![x]));
                self.emit(LoopOp::Expect(Expectation::Called, result));
                self.literal(Constant::None)
            }
            _ => return Err(NOT_A_STAGE),
        })
    }

    /// Passes on all but the first `count` elements.
    fn skip(&mut self, count: Var) {
        let position = self.position();
        self.when(Binary(BinaryOp::Ge, position, count), |this| this.pass_on(Counted::Less(position, count)));
    }

    /// `answer` at the first element for which `test` gives `decisive`, or else `otherwise`.
    fn search(&mut self, test: LoopExpr, decisive: bool, answer: Var, otherwise: Var) -> Var {
        let result = self.sink(Reducer::Last(Some(otherwise)));
        self.until_done(|this, done| {
            let found = |this: &mut Self| {
                this.emit(LoopOp::Feed(result, answer.into()));
                done(this);
            };
            if decisive { this.when(test, found) } else { this.unless(test, found) }
        });
        result
    }

    /// Writes `body` for each element, up to the one at which it calls its second argument.
    fn until_done(&mut self, body: impl FnOnce(&mut Self, &dyn Fn(&mut Self))) {
        if self.may_exit() {
            return body(self, &|this| this.emit(LoopOp::Exit));
        }
        let is_done = self.flag();
        self.unless(is_done, |this| body(this, &|this| this.raise(is_done)));
    }

    /// Writes `first` for the first element, which there must be, and `others` for the others.
    fn first_and_others(&mut self, first: impl FnOnce(&mut Self), others: impl FnOnce(&mut Self)) {
        let has_begun = self.flag();
        self.branch(has_begun, others, |this| {
            first(this);
            this.raise(has_begun);
        });
        self.at(Plan::AFTER, |this| this.emit(LoopOp::Expect(Expectation::NotEmpty, has_begun)));
    }
}
