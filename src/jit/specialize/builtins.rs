//! Calls of builtins. The common leaves are written out in the graph, and the library runs the others.

use super::call::Position;
use super::quiet::{leniently, quietly};
use super::sym::{Sym, Virtual, agreed};
use super::values::CallAttributes;
use super::{Aspect, Flow, Specializer};
use crate::code::{self, BinaryOp, Binding, Builtin, ParamKind};
use crate::fusion::WIDEST_WINDOW;
use crate::jit::context::SHORT_ARRAY;
use crate::jit::ir::{Binary, Comparison, Id, Ty, Unary};
use crate::library;
use crate::runtime::{Array, Element, Heap, Tag, Value};
use crate::scalar::{self, sum};

impl Specializer<'_> {
    pub(super) fn builtin(&mut self, builtin: Builtin, mut arguments: Vec<Sym>, position: Position) -> Flow<Sym> {
        if let (Builtin::Try, Some((callee, arguments))) = (builtin, arguments.split_first()) {
            return self.try_call(callee, arguments);
        }
        if !builtin.can_fold() || builtin == Builtin::Fail && self.handler.is_none() {
            return self.bail(format!("it calls `{}`", builtin.name()));
        }
        let signature = builtin.signature();
        if signature.bind(arguments.len()) != Binding::Complete {
            return self.fault();
        }
        while arguments.len() > signature.required as usize && matches!(arguments.last(), Some(Sym::None)) {
            arguments.pop();
        }
        if builtin.form() != code::BuiltinForm::Leaf || self.handler.is_none() {
            return self.bound_builtin(builtin, arguments, position);
        }
        let run = move |heap: &Heap, values: &[Value]| leniently(heap, |cx| library::call(builtin, values, cx));
        self.attempt(&arguments.clone(), run, |this| this.bound_builtin(builtin, arguments, position))
    }

    fn bound_builtin(&mut self, builtin: Builtin, mut arguments: Vec<Sym>, position: Position) -> Flow<Sym> {
        let signature = builtin.signature();
        if builtin.form() == code::BuiltinForm::Leaf
            && let Some(result) = self.inline_leaf(builtin, &arguments)?
        {
            return Ok(result);
        }
        for (index, argument) in arguments.iter().enumerate() {
            match signature.param_for(index).map(|param| param.kind) {
                Some(ParamKind::Data) => self.require_data(argument)?,
                Some(ParamKind::Function) => self.require_tag(argument, Comparison::Eq, Tag::Fn)?,
                _ => {}
            }
        }
        match (builtin.form(), builtin.body()) {
            (code::BuiltinForm::Loop, _) => self.loop_builtin(builtin, arguments, position),
            _ if matches!(builtin, Builtin::Repeat | Builtin::Chars)
                && position == Position::Flattened
                && self.handler.is_none() =>
            {
                self.loop_builtin(builtin, arguments, position)
            }
            (_, Some(body))
                if let (true, [first, count, step]) = (builtin.columns().repeats, &arguments[..])
                    && self.emit.is_in_loop()
                    && self.pass.lanes.is_none()
                    && !self.is_running(body) =>
            {
                self.apply_n(first, count, step)
            }
            (_, Some(body)) => {
                arguments.resize(signature.params.len(), Sym::None);
                self.call(body, arguments, position)
            }
            _ if let Some(leaf) = library::pure(builtin) => {
                self.leaf(&arguments, move |heap, values| leaf.call(heap, values))
            }
            _ => self.leaf(&arguments, move |heap, values| quietly(heap, |cx| library::call(builtin, values, cx))),
        }
    }

    /// `None` leaves it to the library.
    fn inline_leaf(&mut self, builtin: Builtin, arguments: &[Sym]) -> Flow<Option<Sym>> {
        use Builtin as B;
        if let Some(prim) = builtin.prim().filter(|prim| prim.operands() == arguments.len()) {
            let mut again = |this: &mut Self, elements| this.builtin(builtin, elements, Position::Inner);
            return self.elementwise(arguments, &mut again, |this, numbers| this.primitive(prim, numbers));
        }
        if let Some(op) = builtin.mask_op() {
            return self.mask_of_scalars(op, arguments);
        }
        Ok(Some(match (builtin, arguments) {
            (B::IsFn, [value]) => Sym::bool(self.tag_is(value, Comparison::Ge, Tag::Fn)),
            (B::NeedArray, [text, _]) if self.speculate_tag(text, Tag::Str)? => text.clone(),
            (B::NeedArray, [array, _]) => {
                self.require_tag(array, Comparison::Eq, Tag::Array).map(|()| array.clone())?
            }
            (B::Fail, _) => return self.fault(),
            (B::Range, _) => self.range_of(arguments)?,
            (B::NeedCount, [count, _]) => Sym::int(self.count(count)?),
            (B::Assert, [holds, ..]) => {
                arguments.iter().try_for_each(|argument| self.require_data(argument))?;
                self.scalar(holds, Ty::Bool).and_then(|holds| self.require(holds)).map(|()| Sym::None)?
            }
            (B::Int | B::Float, [value]) => match self.likely_scalar(value)? {
                Sym::Scalar(Ty::Bool, truth) => {
                    let int = Sym::int(self.emit.cast(Ty::Int, truth));
                    return self.inline_leaf(builtin, &[int]);
                }
                Sym::Any(any) if any.examples.first().is_none() => return Ok(None),
                value => match self.as_number(&value)? {
                    Some(number) if builtin == B::Float => Sym::float(self.float_of(&number)),
                    Some(number) => self.make_int(&number, |this, x| this.emit.unary(Unary::ToInt, x))?,
                    None => return Ok(None),
                },
            },
            (B::Len, [text]) if let Some(text) = self.as_ascii(text)? => Sym::int(self.stored_length(&text)),
            (B::Ord, [text]) if let Some(text) = self.as_ascii(text)? => {
                let length = self.stored_length(&text);
                let is_one = self.emit.compare_with(Comparison::Eq, length, 1);
                self.require(is_one)?;
                Sym::int(self.byte(&text, None, &[length]))
            }
            (B::Chr, [code]) => return self.character_of_code(code),
            (B::Len, [dict]) if self.speculate_tag(dict, Tag::Dict)? => self.dict_len(arguments)?,
            (B::Get | B::Has | B::Put, [dict, key, ..]) if self.speculate_tag(dict, Tag::Dict)? => {
                self.require_data(key)?;
                match builtin {
                    B::Get => self.look_up(arguments, true)?,
                    B::Has => self.dict_has(arguments)?,
                    _ => self.dict_put(arguments)?,
                }
            }
            (B::ContainsIndexed, [_, key, index])
                if (self.speculate_tag(key, Tag::Int)? || self.speculate_tag(key, Tag::Str)?)
                    && self.speculate_tag(index, Tag::Dict)? =>
            {
                self.dict_has(&[index.clone(), key.clone()])?
            }
            (B::Get | B::Has, [record, key])
                if let Some(answer) = self.ask_field(builtin == B::Has, record, key)? =>
            {
                answer
            }
            (B::Get, [text, index]) if let Some(text) = self.as_ascii(text)? => {
                let (index, length) = (self.scalar(index, Ty::Int)?, self.stored_length(&text));
                self.if_inside(index, length, |this, index| this.character(&text, index))?
            }
            (B::Get, [record, _]) if self.speculate_tag(record, Tag::Record)? => self.field_by_key(arguments, true)?,
            (B::FieldOrNone, [record, _])
                if self.speculate_tag(record, Tag::Record)? || self.speculate_tag(record, Tag::Object)? =>
            {
                return self.inline_leaf(B::Get, arguments);
            }
            (B::Type, _) => Sym::virtual_object(Virtual::TypeName, arguments.to_vec()),
            (B::Put, [record, key, value]) if let Some(changed) = self.with_field(record, key, value)? => changed,
            (B::Reverse, [array]) if matches!(array.form(), Some(Virtual::Array)) => {
                Sym::virtual_object(Virtual::Array, array.parts().iter().rev().cloned().collect())
            }
            (B::Rotate, [array, Sym::Scalar(Ty::Int, by)])
                if let Some(by) = self.emit.known(*by)
                    && let Some(mut parts) = self.as_vector(array)? =>
            {
                let by = by.cast_signed().rem_euclid(parts.len().max(1) as i64);
                parts.rotate_left(by as usize);
                Sym::virtual_object(Virtual::Array, parts)
            }
            (B::At, [whole, path]) => return self.at(whole, path),
            (B::Set, [array, path, value]) if self.likely_tag(path) == Some(Tag::Array) => {
                return self.set_on_path(array, path, value);
            }
            (B::Flatten, [rows])
                if rows.form() == Some(&Virtual::Array)
                    && rows.parts().iter().all(|row| row.form() == Some(&Virtual::Array)) =>
            {
                self.make(Virtual::Array, rows.parts().iter().flat_map(Sym::parts).cloned().collect())?
            }
            (B::MulMod | B::PowMod, _) => {
                let mut again = |this: &mut Self, elements| this.builtin(builtin, elements, Position::Inner);
                return self.elementwise(arguments, &mut again, |this, numbers| this.modular(builtin, numbers));
            }
            (B::Set, [array, index, value]) => self.set_element(array, index, value)?,
            (B::First | B::Last, [array]) => {
                let index = self.emit.int(if builtin == B::First { 0 } else { -1 });
                match self.as_ascii(array)? {
                    Some(text) => self.character(&text, index)?,
                    None if self.likely_tag(array) == Some(Tag::Str) => return Ok(None),
                    None => self.element(array, index)?,
                }
            }
            (B::Append, [array, value]) if matches!(array.form(), Some(Virtual::Array)) => {
                self.make(Virtual::Array, [array.parts(), std::slice::from_ref(value)].concat())?
            }
            (B::Append, [array, value]) if let Some(longer) = self.append_by_copy(array, value)? => longer,
            (B::Append, [array, _]) => {
                self.require_tag(array, Comparison::Eq, Tag::Array)?;
                let longer = self.profiled_call(arguments, CallAttributes::HEAP, |context, operands| {
                    Some(operands[0].as_array()?.append(context.heap()?, operands[1].split_copy()).ok()?.into())
                })?;
                let longer = self.boxed(&longer)?;
                self.with_tag(longer, Tag::Array)
            }
            (B::Sum | B::Mean | B::Product | B::Minimum | B::Maximum | B::Contains, _) => {
                return self.reduction(builtin, arguments);
            }
            (B::Len | B::Get | B::Take | B::Skip | B::TakeLast | B::SkipLast | B::Slice, [array, others @ ..])
                if self.speculate_tag(array, Tag::Array)? =>
            {
                self.on_array(builtin, array, others)?
            }
            _ => return Ok(None),
        }))
    }

    /// `join(array)`.
    pub(super) fn joined(&mut self, array: Sym) -> Flow<Sym> {
        self.builtin(Builtin::Join, vec![array], Position::Inner)
    }

    /// `append` of a number to an array that is likely to stay short, as the path of a search does. Without the heap,
    /// the loop around it can use threads.
    fn append_by_copy(&mut self, array: &Sym, value: &Sym) -> Flow<Option<Sym>> {
        let (&Sym::Scalar(ty @ (Ty::Int | Ty::Float), _), examples) = (value, self.examples(array)) else {
            return Ok(None);
        };
        let is_short = |it: Array| it.len() < SHORT_ARRAY / 2 && (it.is_empty() || it.element() == ty.element());
        if examples.first().is_none() || !examples.iter().all(|example| example.as_array().is_some_and(is_short)) {
            return Ok(None);
        }
        let Some(guard) = self.speculate(Aspect::Length) else { return Ok(None) };
        self.require_tag(array, Comparison::Eq, Tag::Array)?;
        let attributes = CallAttributes { guard: Some(guard), ..CallAttributes::default() };
        let longer = self.profiled_call(&[array.clone(), value.clone()], attributes, |context, operands| {
            context.appended(operands[0].as_array()?, operands[1].split_copy())
        })?;
        let longer = self.boxed(&longer)?;
        Ok(Some(self.with_tag(longer, Tag::Array)))
    }

    /// `mul_mod` or `pow_mod`. Neither needs the heap, so the loop around it can use threads.
    fn modular(&mut self, builtin: Builtin, arguments: &[Sym]) -> Flow<Sym> {
        const LARGEST_FACTOR: i64 = i64::MAX.isqrt();
        let least = if builtin == Builtin::PowMod { 0 } else { i64::MIN };
        let (a, b) = (self.scalar(&arguments[0], Ty::Int)?, self.at_least(&arguments[1], least)?);
        let operands = [a, b, self.at_least(&arguments[2], 1)?].map(Sym::int);
        if builtin == Builtin::MulMod
            && let Some(guard) = self.speculate(Aspect::Number)
        {
            for factor in [a, b] {
                for (comparison, limit) in [(Comparison::Ge, 0), (Comparison::Le, LARGEST_FACTOR)] {
                    let is_small = self.emit.compare_with(comparison, factor, limit);
                    self.assume(is_small, guard)?;
                }
            }
            let product = self.binary(BinaryOp::Times, &operands[0], &operands[1])?;
            return self.binary(BinaryOp::Mod, &product, &operands[2]);
        }
        let result = self.runtime_call(&operands, CallAttributes::default(), move |_, operands| {
            let (a, b, modulus) = (operands[0].as_int()?, operands[1].as_int()?, operands[2].as_int()?);
            Some(Value::int(match builtin {
                Builtin::MulMod => scalar::mul_mod(a, b, modulus),
                _ => scalar::pow_mod(a, b as u64, modulus),
            }))
        })?;
        Ok(Sym::int(result.word))
    }

    /// `range`, of one to three arguments.
    pub(super) fn range_of(&mut self, arguments: &[Sym]) -> Flow<Sym> {
        let ints: Vec<Id> = arguments.iter().map(|argument| self.scalar(argument, Ty::Int)).collect::<Flow<_>>()?;
        let (zero, one) = (self.emit.int(0), self.emit.int(1));
        if let (Some(&step), true) = (ints.get(2), self.handler.is_some()) {
            let moves = self.emit.compare_with(Comparison::Ne, step, 0);
            self.demand(&arguments[2], |this| this.require(moves))?;
        }
        Ok(match ints[..] {
            [end] => self.range(zero, end, one),
            _ => self.range(ints[0], ints[1], ints.get(2).copied().unwrap_or(one)),
        })
    }

    /// An operand that must be an int, and not negative.
    pub(super) fn count(&mut self, count: &Sym) -> Flow<Id> {
        self.at_least(count, 0)
    }

    /// An operand that must be an int, and at least `least`.
    pub(super) fn at_least(&mut self, int: &Sym, least: i64) -> Flow<Id> {
        self.demand(int, |this| {
            let int = this.scalar(int, Ty::Int)?;
            let is_enough = this.emit.compare_with(Comparison::Ge, int, least);
            this.require(is_enough).map(|()| int)
        })
    }

    fn on_array(&mut self, builtin: Builtin, array: &Sym, others: &[Sym]) -> Flow<Sym> {
        let (zero, length) = (self.emit.int(0), self.length(array)?);
        let (start, end) = match (builtin, others) {
            (Builtin::Len, _) => return Ok(Sym::int(length)),
            (Builtin::Get, [index]) => {
                let index = self.scalar(index, Ty::Int)?;
                return self.if_inside(index, length, |this, index| this.element(array, index));
            }
            (Builtin::Slice, [from, to]) => {
                let mut clamped = |end: &Sym| {
                    let end = self.scalar(end, Ty::Int)?;
                    let end = self.counted_from_start(end, length)?;
                    let end = self.emit.binary(Binary::Min, end, length);
                    Ok(self.emit.binary(Binary::Max, end, zero))
                };
                let (from, to) = (clamped(from)?, clamped(to)?);
                (from, self.emit.binary(Binary::Max, from, to))
            }
            _ => {
                let count = self.count(&others[0])?;
                let count = self.emit.binary(Binary::Min, count, length);
                let others = self.emit.binary(Binary::WrapSub, length, count);
                match builtin {
                    Builtin::Take => (zero, count),
                    Builtin::Skip => (count, length),
                    Builtin::TakeLast => (others, length),
                    _ => (zero, others),
                }
            }
        };
        self.part_of(array, start, end)
    }

    /// A leaf that reduces an array. On numbers it is a loop of the graph, or on a few of them straight code.
    fn reduction(&mut self, builtin: Builtin, arguments: &[Sym]) -> Flow<Option<Sym>> {
        let examples = self.examples(&arguments[0]);
        let is_flat = |example: Value| {
            example.as_array().is_some_and(|array| matches!(array.element(), Element::Int | Element::Float))
        };
        if examples.first().is_none() || !examples.iter().all(is_flat) || self.speculate(Aspect::Storage).is_none() {
            return Ok(None);
        }
        if builtin.columns().vectorizes
            && let Some(numbers) = self.few_numbers(&arguments[0])?
        {
            return self.unrolled_reduction(builtin, &numbers).map(Some);
        }
        self.require_data(&arguments[0])?;
        if matches!(builtin, Builtin::Sum | Builtin::Mean)
            && let Some((total, length)) = self.sum_of_floats(&arguments[0])?
        {
            if builtin == Builtin::Sum {
                return Ok(Some(total));
            }
            return self.binary(BinaryOp::Div, &total, &Sym::int(length)).map(Some);
        }
        self.loop_builtin(builtin, arguments.to_vec(), Position::Inner).map(Some)
    }

    /// The elements of a window of a known size or of a short array, if they are all ints or all floats.
    fn few_numbers(&mut self, array: &Sym) -> Flow<Option<Vec<Sym>>> {
        let length = self.length(array)?;
        let elements = match (array.form(), self.emit.known(length)) {
            (Some(Virtual::Slice), Some(size)) if size <= WIDEST_WINDOW as u64 => self.leading(array, size as usize)?,
            _ => self.as_vector(array)?.unwrap_or_default(),
        };
        let are_alike = matches!(agreed(elements.iter().map(Sym::tag)), Some(Some(Tag::Int | Tag::Float)));
        Ok(are_alike.then_some(elements))
    }

    /// Without an inner loop, the loop around it can be a vector loop. Gain: 3.6x on `moving_mean`, 1.8x on `point_sums`.
    pub(super) fn unrolled_reduction(&mut self, builtin: Builtin, elements: &[Sym]) -> Flow<Sym> {
        let length = self.emit.int(elements.len() as i64);
        if let Builtin::Minimum | Builtin::Maximum = builtin {
            let op = if builtin == Builtin::Minimum { Binary::Min } else { Binary::Max };
            return elements[1..].iter().try_fold(elements[0].clone(), |best, next| self.extreme(op, &best, next));
        }
        // Each lane starts at zero, which only the sign of a zero would show. The total's own start hides that.
        let mut total = Sym::int(self.emit.int(0));
        for (at, first) in elements.iter().take(sum::LANES).enumerate() {
            let mut others = elements[at..].iter().step_by(sum::LANES).skip(1);
            let lane = others.try_fold(first.clone(), |lane, element| self.binary(BinaryOp::Plus, &lane, element))?;
            total = self.binary(BinaryOp::Plus, &total, &lane)?;
        }
        if builtin == Builtin::Sum {
            return Ok(total);
        }
        // The mean of a wide total takes a call, which a vector loop cannot make.
        if let (&Sym::Scalar(Ty::Int, int), Some(guard)) = (&total, self.speculate(Aspect::Number)) {
            let is_exact = self.is_narrow(int);
            self.assume(is_exact, guard)?;
            return self.binary(BinaryOp::Div, &total, &Sym::int(length));
        }
        self.mean(&total, length)
    }
}
