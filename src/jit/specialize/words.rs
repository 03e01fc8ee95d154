//! Runs words on symbols.

use super::call::Position;
use super::quiet::quietly;
use super::sym::{KnownCallee, Sym, Virtual};
use super::{Flow, Specializer};
use crate::code::{Block, Def, DefId, Frame, GlobalId, Instr, LogicOp, Text, UnaryOp, Word};
use crate::jit::ir::{Binary, Comparison, Id, Ty, Unary};
use crate::library;
use crate::runtime::{Tag, operators};

/// The stack and the slots of a running function.
#[derive(Clone)]
pub struct FrameSlots {
    stack: Vec<Sym>,
    locals: Vec<Sym>,
    /// The captures, then the parameters.
    given: std::rc::Rc<[Sym]>,
    captures: usize,
    /// The position of what `return` leaves.
    returns_to: Position,
}

impl Specializer<'_> {
    /// Runs the body of a function, and gives what it leaves.
    pub(super) fn body(
        &mut self,
        body: &[Instr],
        given: Vec<Sym>,
        captures: usize,
        position: Position,
    ) -> Flow<Vec<Sym>> {
        let (stack, locals, given) = (Vec::new(), Vec::new(), given.into());
        let mut slots = FrameSlots { stack, locals, given, captures, returns_to: position };
        let site = self.site;
        let ran = crate::deep(|| self.block(body, &mut slots, position));
        self.site = site;
        ran.map(|()| slots.stack)
    }

    fn block(&mut self, block: &[Instr], slots: &mut FrameSlots, position: Position) -> Flow<()> {
        for (index, instr) in block.iter().enumerate() {
            let position = match block.get(index + 1).map(|next| &next.word) {
                None => position,
                Some(Word::Return) => slots.returns_to,
                Some(_) => Position::Inner,
            };
            self.step()?;
            self.site = std::ptr::from_ref(instr).addr() as u64;
            self.word(instr, slots, position)?;
        }
        Ok(())
    }

    /// Runs a block that takes nothing and leaves one value. What it sets is not seen after it.
    fn expression(&mut self, block: &Block, outer: &FrameSlots, position: Position) -> Flow<Sym> {
        let mut slots = FrameSlots { stack: Vec::new(), ..outer.clone() };
        crate::deep(|| self.block(block, &mut slots, position))?;
        slots.stack.pop().map_or_else(|| self.fault(), Ok)
    }

    fn word(&mut self, instr: &Instr, slots: &mut FrameSlots, position: Position) -> Flow<()> {
        let takes = match &instr.word {
            Word::If(_) => 1,
            word => word.effect().map_or(usize::MAX, |effect| effect.takes as usize),
        };
        let Some(rest) = slots.stack.len().checked_sub(takes) else { return self.fault() };
        let mut taken = slots.stack.split_off(rest);
        for sym in &mut taken {
            *sym = self.refined(sym);
        }
        let left = match (&instr.word, &taken[..]) {
            (word, _) if let Some(permutation) = word.permutation() => permutation.apply(&taken).collect(),
            (Word::SetLocal(index), [value]) => {
                let index = *index as usize;
                slots.locals.resize(slots.locals.len().max(index + 1), Sym::Unset);
                slots.locals[index] = value.clone();
                Vec::new()
            }
            (Word::Discard, [value]) => self.require_data(value).map(|()| Vec::new())?,
            (Word::Unpack(count), [array]) => self.unpack(array, *count as usize, false)?,
            (Word::UnpackRest(count), [array]) => self.unpack(array, *count as usize, true)?,
            (Word::UnpackFields(names), [record]) => {
                names.iter().map(|name| self.required_field(record, name)).collect::<Flow<_>>()?
            }
            // A callback might have an effect before a later stage fails, which one loop would pass over.
            (Word::Fused(fused), _) if !fused.pure && self.handler.is_some() => {
                self.stage_by_stage(&fused.function, taken)?
            }
            (Word::Fused(fused), _) => self.fused(&fused.function, taken, position)?,
            (Word::If(branches), [condition]) => {
                let condition = self.truth(condition)?;
                return self.if_word(condition, branches, slots, position.in_branch());
            }
            (Word::Return, [value]) => return Err(self.leave_scope(value.clone())),
            _ => vec![self.operation(instr, taken, slots, position)?],
        };
        slots.stack.extend(left);
        Ok(())
    }

    /// A word that leaves one value.
    fn operation(
        &mut self,
        instr: &Instr,
        mut taken: Vec<Sym>,
        slots: &mut FrameSlots,
        position: Position,
    ) -> Flow<Sym> {
        match (&instr.word, &taken[..]) {
            (Word::Literal(constant), _) => Ok(self.literal(constant)),
            (Word::Arg(Frame::Captures, index), _) => Ok(self.narrowed(&slots.given[*index as usize])),
            (Word::Arg(Frame::Params, index), _) => Ok(self.narrowed(&slots.given[slots.captures + *index as usize])),
            (Word::Arg(Frame::Globals, index), _) => match self.world.global(GlobalId(*index)) {
                Some(value) => Ok(self.constant(value)),
                None => self.bail("it reads a `let` that has not run yet"),
            },
            (Word::Local(index), _) => match slots.locals.get(*index as usize) {
                None | Some(Sym::Unset) => self.bail("it reads a local that is not always set"),
                Some(value) => Ok(self.narrowed(value)),
            },

            (Word::Binary(op), [a, b]) => self.operator(*op, a, b),
            (word @ Word::Unary(op), [a])
                if (*op == UnaryOp::Neg || self.likely_tag(a) == Some(Tag::Array))
                    && let Some(builtin) = word.as_builtin() =>
            {
                self.builtin(builtin, taken, position)
            }
            (Word::Unary(UnaryOp::Not), [a]) => {
                self.scalar(a, Ty::Bool).map(|a| Sym::bool(self.emit.unary(Unary::Not, a)))
            }
            (Word::Overloaded(op, set), [a, b]) => {
                let (a, b) = (&self.likely_scalar(a)?, &self.likely_scalar(b)?);
                let (left, right) =
                    (self.tag_is(a, Comparison::Eq, Tag::Object), self.tag_is(b, Comparison::Eq, Tag::Object));
                let has_object = self.emit.binary(Binary::Or, left, right);
                let set = self.definition(*set, Vec::new())?;
                self.branch(has_object, |this, has_object| match has_object {
                    true => this.apply(&set, taken.clone(), position.in_branch()),
                    false => this.operator(*op, a, b),
                })
            }
            (Word::Builtin(builtin, _), _) => self.builtin(*builtin, taken, position),
            (Word::Index, [container, key]) => {
                self.attempt(&taken, |heap, it| operators::index(heap, it[0], it[1]), |this| this.index(container, key))
            }
            (Word::Field(name), [record]) => self.required_field(record, name),
            (Word::Interpolate(_), _) => {
                self.leaf(&taken, |heap, parts| quietly(heap, |cx| library::interpolate(parts, cx)))
            }

            (Word::Array(_), _) => self.make(Virtual::Array, taken),
            (Word::Splice(elements), _) => self.splice(elements, &taken),
            (Word::Record(entries), _) => self.record(entries, &taken),
            (Word::Object(ty, _), _) => self.object(*ty, taken),
            (Word::Check(check), [value]) => self.check(value, &check.ty),

            (Word::Logic(op, right), [left]) => self.logic(*op, left, right, slots, position.in_branch()),
            (Word::Scope(block), _) => {
                let inner = FrameSlots { returns_to: position.in_branch(), ..slots.clone() };
                self.forget_locals_of(block, slots);
                self.scope(Vec::new(), &[], |this, _| this.expression(block, &inner, inner.returns_to))
            }

            (Word::Func(function), _) => self.make(Virtual::Closure(KnownCallee::Function(function.clone())), taken),
            (Word::Def(id, _), _) => self.definition(*id, taken),
            (Word::BuiltinValue(builtin), _) => {
                Ok(Sym::virtual_object(Virtual::Closure(KnownCallee::Builtin(*builtin)), Vec::new()))
            }
            (Word::Compose, sides) => {
                sides.iter().try_for_each(|side| self.require_tag(side, Comparison::Eq, Tag::Fn))?;
                self.make(Virtual::Composed, taken)
            }
            (Word::Seal, [value]) => Ok(value.clone()),
            (Word::Apply(_) | Word::Invoke(_), _) => {
                let callee = taken.pop().expect("a call takes its callable");
                match &instr.word {
                    Word::Invoke(shape) => self.invoke(&callee, shape, taken, position),
                    _ => self.apply(&callee, taken, position),
                }
            }
            (Word::Out | Word::SetGlobal(_), _) => self.bail("it has an effect"),
            _ => self.bail("it builds a thunk"),
        }
    }

    pub(super) fn definition(&mut self, id: DefId, captures: Vec<Sym>) -> Flow<Sym> {
        let callee = match self.world.program().def(id) {
            Def::Function(function) => KnownCallee::Function(function.clone()),
            Def::Overloads(set) => KnownCallee::Overloads(set.clone()),
            Def::Host { name, .. } => return self.bail(format!("it calls the host's `{name}`")),
        };
        // However many captures it has, a local function that calls itself is best left in registers.
        Ok(Sym::virtual_object(Virtual::Closure(callee), captures))
    }

    /// An operand that must be a bool.
    pub(super) fn truth(&mut self, condition: &Sym) -> Flow<Id> {
        self.demand(condition, |this| this.scalar(condition, Ty::Bool))
    }

    fn required_field(&mut self, record: &Sym, name: &Text) -> Flow<Sym> {
        let key = name.clone();
        self.attempt(
            std::slice::from_ref(record),
            move |_, it| operators::field(it[0], &key),
            |this| this.field(record, name),
        )
    }

    fn if_word(
        &mut self,
        condition: Id,
        branches: &[Block; 2],
        slots: &mut FrameSlots,
        position: Position,
    ) -> Flow<()> {
        let mut locals = slots.locals.len();
        for branch in branches {
            each_set_local(branch, |index| locals = locals.max(index + 1));
        }
        slots.locals.resize(locals, Sym::Unset);
        let mut joined = self.branch_all(condition, |this, truth| {
            let mut slots = slots.clone();
            this.block(&branches[usize::from(!truth)], &mut slots, position)?;
            slots.locals.append(&mut slots.stack);
            Ok(slots.locals)
        })?;
        slots.stack = joined.split_off(locals);
        slots.locals = joined;
        Ok(())
    }

    fn logic(
        &mut self,
        op: LogicOp,
        left: &Sym,
        right: &Block,
        slots: &mut FrameSlots,
        position: Position,
    ) -> Flow<Sym> {
        let outer = slots.clone();
        self.forget_locals_of(right, slots);
        if op == LogicOp::Coalesce {
            let is_none = self.tag_is(left, Comparison::Eq, Tag::None);
            return self.branch(is_none, |this, is_none| match is_none {
                true => this.expression(right, &outer, position),
                false => this.likely_scalar(left),
            });
        }
        let left = self.truth(left)?;
        self.branch(left, |this, truth| {
            if truth == (op == LogicOp::Or) {
                return Ok(Sym::bool(this.emit.bool(truth)));
            }
            let right = this.owing_a_bool(|this| this.expression(right, &outer, position))?;
            this.truth(&right).map(Sym::bool)
        })
    }

    fn forget_locals_of(&mut self, block: &Block, slots: &mut FrameSlots) {
        each_set_local(block, |index| {
            if let Some(local) = slots.locals.get_mut(index) {
                *local = Sym::Unset;
            }
        });
    }
}

fn each_set_local(block: &Block, mut visit: impl FnMut(usize)) {
    block.any_in_frame(&mut |word| {
        if let Word::SetLocal(index) = word {
            visit(*index as usize);
        }
        false
    });
}
