//! Reading and making strings. One that is known to be ASCII is an array of bytes.

use super::sym::{Any, Sym};
use super::values::CallAttributes;
use super::{Aspect, Flow, Specializer};
use crate::jit::ir::{Binary, Bounds, CellId, Comparison, Id, Op, Stmt, Ty};
use crate::runtime::{Array, Element, Str, Tag, Value, machine};

impl Specializer<'_> {
    /// The value, if it is likely to be an ASCII string like its examples.
    pub(super) fn as_ascii(&mut self, text: &Sym) -> Flow<Option<Any>> {
        let Sym::Any(any) = text else { return Ok(None) };
        let is_likely = any.examples.iter().filter_map(Value::as_str).all(|example| example.is_ascii());
        let Some(guard) = self.speculate(Aspect::Storage) else { return Ok(None) };
        if !is_likely || !self.speculate_tag(text, Tag::Str)? {
            return Ok(None);
        }
        let storage = self.storage(any);
        let is_ascii = self.emit.compare_with(Comparison::Eq, storage, Element::Ascii as i64);
        self.assume(is_ascii, guard).map(|()| Some(any.clone()))
    }

    /// The count of characters of an operand that must be a string.
    pub(super) fn char_count(&mut self, text: &Sym) -> Flow<Id> {
        let count = self.runtime_call(std::slice::from_ref(text), CallAttributes::READS, |context, text| {
            Some(Value::int(text[0].as_str()?.char_count(context.heap()?) as i64))
        })?;
        Ok(self.emit.binary_with(Binary::Max, count.word, 0))
    }

    /// Sets `cursor` to the byte at which the character at `index` starts.
    pub(super) fn seek_character(&mut self, text: &Sym, index: Id, cursor: CellId) -> Flow<()> {
        let byte =
            self.runtime_call(&[text.clone(), Sym::int(index)], CallAttributes::READS, |context, operands| {
                Some(Value::int(operands[0].as_str()?.byte_offset(context.heap()?, operands[1].bits() as usize) as i64))
            })?;
        self.emit.push(Stmt::Set(cursor, byte.word));
        Ok(())
    }

    /// The character at `cursor`, which then moves past it.
    pub(super) fn next_character(&mut self, text: &Sym, cursor: CellId) -> Flow<Sym> {
        let byte = self.emit.get(cursor, Bounds::LENGTH);
        let character =
            self.runtime_call(&[text.clone(), Sym::int(byte)], CallAttributes::READS, |context, operands| {
                let character = operands[0].as_text()?.get(operands[1].bits() as usize..)?.chars().next()?;
                Some(Str::of_char(context.heap()?, character).into())
            })?;
        let examples = [Str::of_char(self.heap, 'é').into()].into_iter().collect();
        let character = Any { tag: self.emit.int(Tag::Str as i64), examples, ..character };
        let bytes = self.stored_length(&character);
        let next = self.emit.binary(Binary::WrapAdd, byte, bytes);
        self.emit.push(Stmt::Set(cursor, next));
        Ok(Sym::Any(character))
    }

    /// The byte of a string at this index, or its first. Wherever `guards` is known, so is that it lies inside.
    pub(super) fn byte(&mut self, text: &Any, index: Option<Id>, guards: &[Id]) -> Id {
        let data = self.load_word(text.word, Array::DATA_OFFSET, &[text.tag]);
        let address = index.map_or(data, |index| self.emit.binary(Binary::WrapAdd, data, index));
        self.load(address, 0, 1, Bounds::BYTE, guards)
    }

    /// `text[index]`, of an ASCII string. It allocates nothing.
    pub(super) fn character(&mut self, text: &Any, index: Id) -> Flow<Sym> {
        let length = self.stored_length(text);
        let index = self.counted_from_start(index, length)?;
        let inside = self.is_inside(index, length);
        inside.iter().try_for_each(|&condition| self.require(condition))?;
        self.character_inside(text, index, &inside)
    }

    /// The same, for an index that is known, wherever `inside` is, to lie in the string.
    pub(super) fn character_inside(&mut self, text: &Any, index: Id, inside: &[Id]) -> Flow<Sym> {
        let guards = [inside, &[index, self.stored_length(text)]].concat();
        let byte = self.byte(text, Some(index), &guards);
        let code = self.emit.binary_with(Binary::And, byte, 0x7f);
        self.ascii_character(code)
    }

    /// `chr`, on the speculation that it gives ASCII.
    pub(super) fn character_of_code(&mut self, code: &Sym) -> Flow<Option<Sym>> {
        let Some(guard) = self.speculate(Aspect::Storage) else { return Ok(None) };
        let (code, limit) = (self.scalar(code, Ty::Int)?, self.emit.int(0x80));
        self.is_inside(code, limit).into_iter().try_for_each(|condition| self.assume(condition, guard))?;
        let code = self.emit.binary_with(Binary::And, code, 0x7f);
        self.ascii_character(code).map(Some)
    }

    /// The code of a value that is likely to be one ASCII character, as its examples are.
    pub(super) fn ascii_code(&mut self, character: &Sym) -> Flow<Option<Id>> {
        let Sym::Any(any) = character else { return Ok(None) };
        let is_likely = any.examples.agreed(|example| example.as_text().map(str::len)) == Some(Some(1));
        let (true, Some(guard)) = (is_likely, self.speculate(Aspect::Length)) else { return Ok(None) };
        let Some(text) = self.as_ascii(character)? else { return Ok(None) };
        let length = self.stored_length(&text);
        let is_one = self.emit.compare_with(Comparison::Eq, length, 1);
        self.assume(is_one, guard)?;
        Ok(Some(self.byte(&text, None, &[length])))
    }

    /// The string that a sink of text has made.
    pub(super) fn ascii_text(&mut self, word: Id) -> Sym {
        let examples = Str::new(self.heap, "text").into_iter().map(Value::from).collect();
        Sym::Any(Any { tag: self.emit.int(Tag::Str as i64), word, examples, is_constant: false })
    }

    /// The character for a code that is known to be below 128.
    fn ascii_character(&mut self, code: Id) -> Flow<Sym> {
        let table = *self.constants.characters.get_or_insert_with(|| machine::characters(self.heap));
        let table = self.constant(table);
        let character = self.element(&table, code).and_then(|character| self.boxed(&character))?;
        let character = Any { tag: self.emit.int(Tag::Str as i64), ..character };
        // With these known, a test of the character reads only the text that it is from.
        let data = self.load_word(character.word, Array::DATA_OFFSET, &[character.tag]);
        for (address, offset, bytes, int) in [
            (character.word, Array::LEN_OFFSET, 8, self.emit.int(1)),
            (character.word, Array::ELEMENT_OFFSET, 1, self.emit.int(Element::Ascii as i64)),
            (data, 0, 1, code),
        ] {
            self.emit.forward(Op::Load { address, offset: offset as i32, bytes }, int);
        }
        Ok(Sym::Any(character))
    }
}
