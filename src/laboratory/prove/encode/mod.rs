//! Runs stack code on terms in place of values, which states what it does for all values at once.
//!
//! What has no model here is an unknown function of its operands, and of the effects so far if it may have any. That
//! is true of every operation, so a gap in the model can only cost a proof.
//!
//! | file | job |
//! | --- | --- |
//! | `claim` | from two sides and their guards to the formula that must be proved |
//! | `calls` | calls of known and unknown functions |
//! | `forks` | callables where data is wanted, and thunks |
//! | `operators`, `numbers` | the operators, and the primitives of `scalar` |
//! | `builtins` | the leaves, some of which `axioms.rules` defines by others |
//! | `plans` | the loops, from the plans of `fusion` |

mod builtins;
mod calls;
mod claim;
mod forks;
mod numbers;
mod operators;
mod plans;
mod strings;

use std::collections::BTreeMap;

use super::theory::{Smt, SmtSort, SmtTerms, Variant};
use crate::code::{Block, Builtin, DefId, Entry, Frame, LogicOp, Program, SplicePart, Word};
#[cfg(test)]
pub use builtins::AXIOMS;
use calls::KnownCode;
pub use claim::{Guise, Obligation};
use forks::{ForkTrail, StackItem};

/// What could not be encoded, as a noun phrase.
pub type Unencodable = String;
type Encoded<T = Smt> = Result<T, Unencodable>;

/// How a run has gone so far. After a failure the world stays as it was, and values mean nothing.
#[derive(Clone, Copy)]
pub struct Course {
    pub ok: Smt,
    pub world: Smt,
}

struct Encoder<'a> {
    terms: &'a SmtTerms,
    program: &'a Program,
    course: Course,
    /// What each closure's number stands for.
    closures: Vec<KnownCode>,
    /// The defs and builtins whose code is being run, so that a recursion ends.
    open_defs: Vec<DefId>,
    open_builtins: Vec<Builtin>,
    depth: usize,
    calls: usize,
    trail: ForkTrail,
    /// The names of what was taken for an unknown function.
    unmodelled: Vec<String>,
}

/// The slots of one call.
#[derive(Clone, Default)]
struct SlotTerms {
    params: Vec<Smt>,
    captures: Vec<Smt>,
    locals: BTreeMap<u32, Smt>,
}

impl<'a> Encoder<'a> {
    fn new(terms: &'a SmtTerms, program: &'a Program) -> Encoder<'a> {
        Encoder {
            terms,
            program,
            course: Course { ok: terms.bool(true), world: terms.unknown("start", &[], SmtSort::World) },
            closures: Vec::new(),
            open_defs: Vec::new(),
            open_builtins: Vec::new(),
            depth: 0,
            calls: 0,
            trail: ForkTrail::new(terms),
            unmodelled: Vec::new(),
        }
    }

    // The course of the run.

    /// Fails unless the condition holds.
    fn require(&mut self, condition: Smt) {
        self.course.ok = self.terms.and(self.course.ok, condition);
    }

    /// Fails, and gives a value that means nothing.
    fn fail(&mut self) -> Smt {
        self.require(self.terms.bool(false));
        self.terms.none()
    }

    /// What a value holds. It fails unless the value is of this variant.
    fn expect(&mut self, variant: Variant, value: Smt) -> Smt {
        self.require(self.terms.is(variant, value));
        self.terms.open(variant, value)
    }

    /// Goes on with a course that began in the present world.
    fn follow(&mut self, next: Course) {
        self.course.world = self.terms.choose(self.course.ok, next.world, self.course.world);
        self.require(next.ok);
    }

    /// Runs `work` from a world of its own, and leaves the present course alone.
    fn apart<T>(&mut self, world: Smt, work: impl FnOnce(&mut Self) -> Encoded<T>) -> Encoded<(T, Course)> {
        let outer = std::mem::replace(&mut self.course, Course { ok: self.terms.bool(true), world });
        let result = crate::deep(|| work(self));
        let course = std::mem::replace(&mut self.course, outer);
        Ok((result?, course))
    }

    /// Runs `work` for each way that the condition can go, and joins the terms that it gives.
    fn branch_all(
        &mut self,
        condition: Smt,
        mut work: impl FnMut(&mut Self, bool) -> Encoded<Vec<Smt>>,
    ) -> Encoded<Vec<Smt>> {
        let (t, world) = (self.terms, self.course.world);
        if let Some(holds) = t.as_bool(condition) {
            return crate::deep(|| work(self, holds));
        }
        let (a, then) = self.apart(world, |this| work(this, true))?;
        let (b, other) = self.apart(world, |this| work(this, false))?;
        let [ok, world] = [(then.ok, other.ok), (then.world, other.world)].map(|(a, b)| t.choose(condition, a, b));
        self.follow(Course { ok, world });
        // The terms of a branch that surely fails mean nothing, and would only hide the variant of the others.
        Ok(match (t.as_bool(then.ok), t.as_bool(other.ok)) {
            (Some(false), _) => b,
            (_, Some(false)) => a,
            _ => a.into_iter().zip(b).map(|(a, b)| t.choose(condition, a, b)).collect(),
        })
    }

    fn branch(
        &mut self,
        condition: Smt,
        mut then: impl FnMut(&mut Self) -> Encoded,
        mut otherwise: impl FnMut(&mut Self) -> Encoded,
    ) -> Encoded {
        Ok(self.branch_all(condition, |this, holds| Ok(vec![if holds { then(this)? } else { otherwise(this)? }]))?[0])
    }

    /// An operation without effects, of which nothing else is known.
    fn unknown(&mut self, name: &str, operands: &[Smt]) -> Smt {
        self.require(self.terms.unknown(&format!("{name} succeeds"), operands, SmtSort::Bool));
        self.terms.unknown(name, operands, SmtSort::Value)
    }

    /// An operation of which nothing at all is known.
    fn unknown_effect(&mut self, name: &str, operands: &[Smt]) -> Smt {
        let operands = [operands, &[self.course.world]].concat();
        let world = self.terms.unknown(&format!("after {name}"), &operands, SmtSort::World);
        self.follow(Course { ok: self.terms.bool(true), world });
        self.unknown(name, &operands)
    }

    fn note_unmodelled(&mut self, name: &str) {
        crate::intern(&mut self.unmodelled, format!("`{name}`"));
    }

    // Words.

    /// Runs a block that takes nothing and leaves one value.
    fn block(&mut self, block: &Block, slots: &mut SlotTerms) -> Encoded<StackItem> {
        let mut stack = self.block_on(Vec::new(), block, slots)?;
        stack.pop().filter(|_| stack.is_empty()).ok_or_else(|| "a block with several results".to_owned())
    }

    fn block_on(&mut self, mut stack: Vec<StackItem>, block: &Block, slots: &mut SlotTerms) -> Encoded<Vec<StackItem>> {
        for instr in block.iter() {
            let word = &instr.word;
            let takes = word.effect().map(|effect| effect.takes as usize);
            let rest = takes.and_then(|takes| stack.len().checked_sub(takes)).ok_or_else(|| describe(word))?;
            let items = stack.split_off(rest);
            match self.lifted_or_forked(word, &items, slots)? {
                Some(item) => stack.push(item),
                None => {
                    let operands = items.iter().map(StackItem::value).collect::<Encoded<Vec<Smt>>>()?;
                    stack.extend(self.word(word, &operands, slots)?.into_iter().map(StackItem::Value));
                }
            }
        }
        Ok(stack)
    }

    fn value_of_block(&mut self, block: &Block, slots: &SlotTerms) -> Encoded {
        self.block(block, &mut slots.clone())?.value()
    }

    /// The values that a word leaves.
    fn word(&mut self, word: &Word, operands: &[Smt], slots: &mut SlotTerms) -> Encoded<Vec<Smt>> {
        let t = self.terms;
        let value = match word {
            Word::Literal(constant) => t.constant(constant),
            Word::Arg(Frame::Params, index) => slots.params[*index as usize],
            Word::Arg(Frame::Captures, index) => slots.captures[*index as usize],
            Word::Arg(Frame::Globals, index) => {
                self.note_unmodelled(&self.program.globals[*index as usize]);
                self.unknown(&format!("global {index}"), &[])
            }
            Word::Local(index) => *slots.locals.get(index).ok_or_else(|| describe(word))?,
            Word::SetLocal(index) => {
                slots.locals.insert(*index, operands[0]);
                return Ok(Vec::new());
            }
            Word::Dup => return Ok(vec![operands[0]; 2]),
            Word::Drop => return Ok(Vec::new()),
            Word::Discard => {
                self.require(t.not(t.is(Variant::Fn, operands[0])));
                return Ok(Vec::new());
            }
            Word::Check(check) => {
                self.require(t.has_type(operands[0], &check.ty));
                operands[0]
            }
            Word::Interpolate(_) => self.unknown("interpolation", operands),
            Word::Array(_) => t.array(operands),
            Word::Splice(parts) => self.splice(parts, operands),
            Word::Record(entries) => self.record(entries, operands)?,
            Word::Unpack(count) => {
                let list = self.expect(Variant::Array, operands[0]);
                self.require(t.same(t.len(list), t.count((*count).into())));
                return Ok((0..*count).map(|at| t.at(list, t.count(at.into()))).collect());
            }
            Word::If(branches) => {
                let (&condition, below) = operands.split_last().expect("an `if` takes its condition");
                let condition = self.expect(Variant::Bool, condition);
                return self.branch_all(condition, |this, holds| {
                    let stack = below.iter().copied().map(StackItem::Value).collect();
                    let left = this.block_on(stack, &branches[usize::from(!holds)], &mut slots.clone())?;
                    left.iter().map(StackItem::value).collect()
                });
            }
            Word::Logic(op, right) => self.logic(*op, operands[0], right, slots)?,
            Word::Func(function) => self.closure(KnownCode::Function(function.clone()), operands),
            Word::Def(id, _) => self.closure(KnownCode::Def(*id), operands),
            Word::BuiltinValue(builtin) => self.closure(KnownCode::Builtin(*builtin), &[]),
            Word::Apply(count) => self.call(operands[*count as usize], &operands[..*count as usize])?,
            _ => return Err(describe(word)),
        };
        Ok(vec![value])
    }

    fn logic(&mut self, op: LogicOp, left: Smt, right: &Block, slots: &SlotTerms) -> Encoded {
        let t = self.terms;
        if op == LogicOp::Coalesce {
            return self.branch(t.is(Variant::None, left), |this| this.value_of_block(right, slots), |_| Ok(left));
        }
        let right_side = |this: &mut Self| {
            let value = this.value_of_block(right, slots)?;
            this.require(t.or(t.is(Variant::Bool, value), t.is(Variant::Fn, value)));
            Ok(value)
        };
        let short_circuit = |this: &mut Self| {
            let decisive = t.bool(op == LogicOp::Or);
            let is_decided = t.same(this.expect(Variant::Bool, left), decisive);
            this.branch(is_decided, |_| Ok(t.make(Variant::Bool, decisive)), right_side)
        };
        self.branch(t.is(Variant::Fn, left), |this| Ok(this.forked_logic(op, left, right, slots)), short_circuit)
    }

    fn splice(&mut self, parts: &[SplicePart], operands: &[Smt]) -> Smt {
        let t = self.terms;
        let list = parts.iter().zip(operands).fold(t.empty(), |list, (part, &operand)| match part {
            SplicePart::One => t.concat(list, t.single(operand)),
            SplicePart::Spread => t.concat(list, self.expect(Variant::Array, operand)),
        });
        t.make(Variant::Array, list)
    }

    fn record(&mut self, entries: &[Entry], operands: &[Smt]) -> Encoded {
        let mut keys = Vec::new();
        for entry in entries {
            match entry {
                Entry::Key(key) if !keys.contains(key) => keys.push(key.clone()),
                _ => return Err("a record with a spread, a computed key or a repeated one".to_owned()),
            }
        }
        Ok(self.terms.record(keys, operands))
    }
}

fn describe(word: &Word) -> Unencodable {
    let what = match word {
        Word::Invoke(_) => "a call that lifts, spreads or names its arguments",
        Word::Overloaded(..) => "an overloaded operator",
        Word::Scope(_) | Word::Return => "`return`",
        Word::Compose => "a composition",
        Word::Object(..) => "an object",
        Word::UnpackRest(_) | Word::UnpackFields(_) => "a pattern with fields or a rest",
        Word::Placeholder(_) | Word::Lazy(..) | Word::Fork | Word::Seal => "a thunk of this form",
        _ => "a word of hand-written stack code",
    };
    what.to_owned()
}
