//! Runtime calls, and the cases of `set` and `put` that need none.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder, types};

use super::lower::{Lowering, TRUSTED};
use crate::jit::context::KernelContext;
use crate::jit::ir::{Aliasing, Id, MOST_OWNERS, RuntimeId, Ty};
use crate::runtime::{Array, Owner};

/// An edit that may turn out to be one store.
#[derive(Clone, Copy)]
enum OwnedEdit {
    /// `set` of a scalar of this type.
    Set(Ty),
    /// `put` of a number, after a lookup of its key.
    Put,
}

impl Lowering<'_, '_> {
    pub fn runtime_call(&mut self, call: RuntimeId, arguments: &[Id], result: &[Id; 2]) {
        let Some((owner, edit)) = self.owned_edit(call, arguments) else {
            return self.call_runtime_fn(call, arguments, result);
        };
        let (shared, done) = (self.cold_block(), self.block_for(result));
        let words: [ir::Value; 6] = std::array::from_fn(|at| self.value(arguments[at]));
        let [tag, whole, ..] = words;
        let owner = offset_of!(KernelContext, owners) + owner * size_of::<Owner>();
        let alone = self.field(owner + Owner::ALONE_OFFSET);
        self.go_on_if_equal(whole, alone, shared);
        match edit {
            OwnedEdit::Set(ty) => self.store_element(ty, words, shared),
            OwnedEdit::Put => self.store_found(owner, words, shared),
        }
        self.jump(done, &[tag, whole]);

        self.clif.switch_to_block(shared);
        self.call_runtime_fn(call, arguments, result);
        let changed = self.all(result);
        self.jump(done, &changed);
        self.resume(done, result);
    }

    /// For an edit that has an owner: its number, and which it is.
    fn owned_edit(&self, call: RuntimeId, arguments: &[Id]) -> Option<(usize, OwnedEdit)> {
        let &[_, _, _, _, tag, _, _, owner] = arguments else { return None };
        let tag = self.func.constant(tag);
        let ty = [Ty::Int, Ty::Float, Ty::Bool].into_iter().find(|ty| tag == Some(ty.tag() as u64));
        let edit = match (self.unit.graph[call].aliasing, ty) {
            (Aliasing::Sets, Some(ty)) => OwnedEdit::Set(ty),
            (Aliasing::Edits, Some(Ty::Int | Ty::Float)) => OwnedEdit::Put,
            (Aliasing::Edits, None) if tag.is_none() => OwnedEdit::Put,
            _ => return None,
        };
        Some((usize::try_from(self.func.constant(owner)?).ok().filter(|&owner| owner < MOST_OWNERS)?, edit))
    }

    fn store_element(&mut self, ty: Ty, [_, array, _, index, _, value]: [ir::Value; 6], otherwise: ir::Block) {
        let storage = self.clif.ins().uload8(types::I64, TRUSTED, array, Array::ELEMENT_OFFSET as i32);
        let wanted = self.word(ty.element() as u64);
        self.go_on_if_equal(storage, wanted, otherwise);
        let length = self.clif.ins().load(types::I64, TRUSTED, array, Array::LEN_OFFSET as i32);
        let is_inside = self.clif.ins().icmp(IntCC::UnsignedLessThan, index, length);
        self.go_on_if(is_inside, otherwise);

        let data = self.clif.ins().load(types::I64, TRUSTED, array, Array::DATA_OFFSET as i32);
        let size = self.word(ty.element().size() as u64);
        let offset = self.clif.ins().imul(index, size);
        let address = self.clif.ins().iadd(data, offset);
        match ty {
            Ty::Bool => self.clif.ins().istore8(TRUSTED, value, address, 0),
            _ => self.clif.ins().store(TRUSTED, value, address, 0),
        };
    }

    /// Overwrites the number that the owner at this offset has [noted](Owner::note), if the key and the type are its own.
    fn store_found(&mut self, owner: usize, [_, _, key_tag, key, tag, value]: [ir::Value; 6], otherwise: ir::Block) {
        for (offset, word) in
            [(Owner::KEY_TAG_OFFSET, key_tag), (Owner::KEY_OFFSET, key), (Owner::NUMBER_TAG_OFFSET, tag)]
        {
            let noted = self.field(owner + offset);
            self.go_on_if_equal(noted, word, otherwise);
        }
        let address = self.field(owner + Owner::NUMBER_ADDRESS_OFFSET);
        self.clif.ins().store(TRUSTED, value, address, 0);
    }

    fn go_on_if_equal(&mut self, a: ir::Value, b: ir::Value, otherwise: ir::Block) {
        let are_equal = self.clif.ins().icmp(IntCC::Equal, a, b);
        self.go_on_if(are_equal, otherwise);
    }

    fn call_runtime_fn(&mut self, call: RuntimeId, arguments: &[Id], result: &[Id; 2]) {
        let arguments = self.all(arguments);
        let words = self.stack_words(arguments.len().max(2));
        self.write_words(words, &arguments);
        let function = &self.unit.runtime_fns[call.index()];
        let [address, count] = [std::ptr::from_ref(function).expose_provenance(), arguments.len() / 2]
            .map(|number| self.word(number as u64));
        self.help_or_bail(function.entry as *const (), &[address, words, count]);
        self.read_words(words, result);
    }
}
