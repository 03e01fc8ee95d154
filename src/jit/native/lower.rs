//! From the regions and statements of a graph to Cranelift's blocks.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    self, AbiParam, Block, BlockArg, InstBuilder, MemFlagsData, StackSlotData, StackSlotKind, Type, Value, types,
};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use cranelift_module::Module;
use rustc_hash::FxHashMap;

use super::sinks::OpenSink;
use super::{Unit, helpers};
use crate::jit::context::{Failure, KernelContext};
use crate::jit::ir::{Func, FuncId, Id, RegionId, SinkId, Stmt, Terminator, Ty};

pub const TRUSTED: MemFlagsData = MemFlagsData::trusted();

pub struct Lowering<'f, 'a> {
    pub unit: &'f mut Unit<'a>,
    pub id: FuncId,
    pub func: &'a Func,
    pub clif: FunctionBuilder<'f>,
    pub context: Value,
    /// Whether this is the entry function, and no piece of one of its loops.
    pub is_entry: bool,
    /// How many loops are open.
    pub loops: usize,
    pub values: Vec<Option<Value>>,
    pub cells: Vec<Variable>,
    pub sinks: FxHashMap<SinkId, OpenSink>,
    /// For each open loop or scope, where an exit goes, and for a scope where it starts again.
    pub exits: FxHashMap<RegionId, Block>,
    pub repeats: FxHashMap<RegionId, Block>,
    /// For a scope that has [run ahead](super::interleave), the address of the arguments that it goes on with.
    pub head_starts: FxHashMap<RegionId, Value>,
    /// For divisors that stay the same in a loop, what to multiply by instead.
    pub reciprocals: FxHashMap<Id, Value>,
    uses: Vec<u32>,
    /// The `if`s that are written as a part of the branch that comes next, by their result.
    deferred: FxHashMap<Id, (Id, [RegionId; 2])>,
    /// The cold blocks that bail out, by the failure that each reports. `None` leaves the report as it is.
    bails: Vec<(Option<Failure>, Block)>,
}

pub fn clif_type(ty: Ty) -> Type {
    match ty {
        Ty::Int => types::I64,
        Ty::Float => types::F64,
        Ty::Bool => types::I8,
    }
}

impl<'f, 'a> Lowering<'f, 'a> {
    pub fn new(
        unit: &'f mut Unit<'a>,
        id: FuncId,
        function: &'f mut ir::Function,
        scratch: &'f mut FunctionBuilderContext,
    ) -> Self {
        let func = &unit.graph[id];
        let mut clif = FunctionBuilder::new(function, scratch);
        let start = clif.create_block();
        clif.append_block_params_for_function_params(start);
        clif.switch_to_block(start);
        let context = clif.block_params(start)[0];
        let cells = func.cells.iter().map(|&ty| clif.declare_var(clif_type(ty))).collect();
        let (sinks, exits, repeats, head_starts, reciprocals, deferred, bails) = Default::default();
        let (values, is_entry) = (vec![None; func.nodes.len()], id == FuncId(0));
        Lowering {
            unit,
            id,
            func,
            clif,
            context,
            is_entry,
            loops: 0,
            values,
            cells,
            sinks,
            exits,
            repeats,
            head_starts,
            reciprocals,
            uses: func.uses(),
            deferred,
            bails,
        }
    }

    /// The parameters after the context.
    pub fn parameters(&self) -> Vec<Value> {
        self.clif.block_params(self.clif.current_block().expect("the first block is open"))[1..].to_vec()
    }

    pub fn function(&mut self) {
        let (func, parameters) = (self.func, self.parameters());
        if self.is_entry {
            self.read_words(parameters[0], &func.params);
        } else {
            self.bind(&func.params, &parameters);
            let (pointer, limit) =
                (self.clif.ins().get_stack_pointer(types::I64), self.field(offset_of!(KernelContext, stack_limit)));
            let has_room = self.clif.ins().icmp(IntCC::UnsignedGreaterThan, pointer, limit);
            self.require(has_room, Some(Failure::EXHAUSTED));
            self.poll();
        }
        let Some(mut results) = self.region(Func::BODY) else { return };
        if self.is_entry {
            self.write_words(parameters[1], &std::mem::take(&mut results));
        }
        results.insert(0, self.clif.ins().iconst(types::I8, 1));
        self.clif.ins().return_(&results);
    }

    pub fn finish(mut self) {
        let returns = self.clif.func.signature.returns.clone();
        let leave = self.bail_block(None);
        for (failure, block) in std::mem::take(&mut self.bails) {
            self.clif.switch_to_block(block);
            if let Some(Failure(code)) = failure {
                let code = self.word(code);
                self.set_field(offset_of!(KernelContext, failure), code);
                self.clif.ins().jump(leave, &[]);
            } else {
                let zeros: Vec<_> = returns.iter().map(|result| self.constant(result.value_type, 0)).collect();
                self.clif.ins().return_(&zeros);
            }
        }
        self.clif.seal_all_blocks();
        self.clif.finalize(self.unit.module.target_config());
    }

    /// Gives what the region yields, unless it never does.
    pub fn region(&mut self, region: RegionId) -> Option<Vec<Value>> {
        let region = &self.func[region];
        self.statements(&region.stmts, None);
        let values = self.all(region.end.values());
        let target = match region.end {
            Terminator::Yield(_) => return Some(values),
            Terminator::Exit(left, _) => self.exits[&left],
            Terminator::Repeat(scope, _) => {
                self.poll();
                self.repeats[&scope]
            }
            Terminator::Bail => self.bail_block(None),
        };
        self.jump(target, &values);
        None
    }

    /// An `if` that only gives the condition for the next branch jumps straight to that branch's targets. `last` is the
    /// condition of a branch that follows these statements.
    pub fn statements(&mut self, stmts: &'a [Stmt], last: Option<Id>) {
        let mut rest = stmts;
        while let [stmt, after @ ..] = rest {
            let next_condition = after.first().map_or(last, Stmt::condition);
            match stmt {
                Stmt::If { condition, branches, results }
                    if let [result] = results[..]
                        && Some(result) == next_condition
                        && self.uses[result.index()] == 1 =>
                {
                    self.deferred.insert(result, (*condition, *branches));
                }
                _ => crate::deep(|| self.statement(stmt)),
            }
            rest = after;
        }
    }

    fn statement(&mut self, stmt: &'a Stmt) {
        match stmt {
            Stmt::Let(id) => self.values[id.index()] = Some(self.node(*id)),
            Stmt::Guard(condition) => self.guard(*condition, None),
            Stmt::Assume(condition, guard) => self.guard(*condition, Some(Failure::of(*guard))),
            Stmt::If { condition, branches, results } => {
                let blocks = branches.map(|_| self.clif.create_block());
                let after = self.block_for(results);
                self.branch(*condition, blocks[0], blocks[1]);
                for (block, branch) in blocks.into_iter().zip(branches) {
                    self.clif.switch_to_block(block);
                    self.region_then(*branch, after);
                }
                self.resume(after, results);
            }
            Stmt::Scope { body, params, arguments, results } => {
                let (start, after) = (self.block_for(params), self.block_for(results));
                self.exits.insert(*body, after);
                self.repeats.insert(*body, start);
                let repeats = usize::from(!params.is_empty());
                if repeats > 0 {
                    self.prepare_divisions(*body);
                }
                let arguments = match self.head_starts.remove(body) {
                    Some(address) => {
                        self.read_words(address, params);
                        self.all(params)
                    }
                    None => self.all(arguments),
                };
                self.jump(start, &arguments);
                self.resume(start, params);
                self.loops += repeats;
                self.region_then(*body, after);
                self.loops -= repeats;
                self.resume(after, results);
            }
            Stmt::Loop(looped) => self.looped(looped),
            Stmt::Feed(sink, value) => self.feed(*sink, *value),
            Stmt::Set(cell, value) => {
                let value = self.value(*value);
                self.clif.def_var(self.cells[cell.index()], value);
            }
            Stmt::Call { func, arguments, results } => {
                let callee = self.unit.module.declare_func_in_func(self.unit.symbols[func.index()], self.clif.func);
                let arguments = [vec![self.context], self.all(arguments)].concat();
                let call = self.clif.ins().call(callee, &arguments);
                let returned = self.clif.inst_results(call).to_vec();
                self.require(returned[0], None);
                self.bind(results, &returned[1..]);
            }
            Stmt::Allocate { object, words, pointer } => self.allocate(*object, words, *pointer),
            Stmt::Runtime { call, arguments, result } => self.runtime_call(*call, arguments, result),
        }
    }

    pub fn region_then(&mut self, region: RegionId, next: Block) {
        if let Some(values) = self.region(region) {
            self.jump(next, &values);
        }
    }

    fn allocate(&mut self, object: Id, words: &[Id], pointer: Option<usize>) {
        let bytes = self.word(8 * words.len() as u64);
        let (next, end) = (self.field(offset_of!(KernelContext, next)), self.field(offset_of!(KernelContext, end)));
        let after = self.clif.ins().iadd(next, bytes);
        let fits = self.clif.ins().icmp(IntCC::UnsignedLessThanOrEqual, after, end);
        let (refill, ready) = (self.cold_block(), self.block_for(&[object]));
        self.go_on_if(fits, refill);
        self.set_field(offset_of!(KernelContext, next), after);
        self.jump(ready, &[next]);
        self.clif.switch_to_block(refill);
        let fresh = self.help_or_bail(helpers::allocate as *const (), &[bytes]);
        self.jump(ready, &[fresh]);
        self.resume(ready, &[object]);
        let (address, mut words) = (self.value(object), self.all(words));
        if let Some(at) = pointer {
            words[at] = self.clif.ins().iadd_imm_s(address, 8 * (at as i64 + 1));
        }
        self.write_words(address, &words);
    }

    // Leaving.

    fn guard(&mut self, condition: Id, failure: Option<Failure>) {
        let (next, bail) = (self.clif.create_block(), self.bail_block(failure));
        self.branch(condition, next, bail);
        self.clif.switch_to_block(next);
    }

    fn branch(&mut self, condition: Id, then: Block, otherwise: Block) {
        if let Some(truth) = self.func.constant(condition) {
            return self.jump(if truth == 1 { then } else { otherwise }, &[]);
        }
        let Some((first, branches)) = self.deferred.remove(&condition) else {
            let condition = self.value(condition);
            self.clif.ins().brif(condition, then, &[], otherwise, &[]);
            return;
        };
        let blocks = branches.map(|_| self.clif.create_block());
        crate::deep(|| self.branch(first, blocks[0], blocks[1]));
        for (block, branch) in blocks.into_iter().zip(branches) {
            self.clif.switch_to_block(block);
            let region = &self.func[branch];
            if let Terminator::Yield(values) = &region.end {
                self.statements(&region.stmts, Some(values[0]));
                crate::deep(|| self.branch(values[0], then, otherwise));
            } else {
                self.region(branch);
            }
        }
    }

    /// Jumps to `otherwise` if `condition` is zero.
    pub fn go_on_if(&mut self, condition: Value, otherwise: Block) {
        let next = self.clif.create_block();
        self.clif.ins().brif(condition, next, &[], otherwise, &[]);
        self.clif.switch_to_block(next);
    }

    /// Bails out if `condition` is zero.
    pub fn require(&mut self, condition: Value, failure: Option<Failure>) {
        let bail = self.bail_block(failure);
        self.go_on_if(condition, bail);
    }

    /// Bails out unless `condition` is zero.
    pub fn forbid(&mut self, condition: Value) {
        let (next, bail) = (self.clif.create_block(), self.bail_block(None));
        self.clif.ins().brif(condition, bail, &[], next, &[]);
        self.clif.switch_to_block(next);
    }

    /// Bails out if the run was interrupted, or this thread's work is no longer wanted.
    pub fn poll(&mut self) {
        let flags = [offset_of!(KernelContext, interrupt), offset_of!(KernelContext, abandoned)];
        for offset in flags.into_iter().take(if self.unit.is_shared && !self.is_entry { 2 } else { 1 }) {
            // Where a flag lies never changes, so that load can leave the loop.
            let flag =
                self.clif.ins().load(types::I64, TRUSTED.with_readonly().with_can_move(), self.context, offset as i32);
            let is_set = self.clif.ins().atomic_load(types::I8, TRUSTED, flag);
            self.forbid(is_set);
        }
    }

    fn bail_block(&mut self, failure: Option<Failure>) -> Block {
        let known = self.bails.iter().find(|(reported, _)| *reported == failure).map(|(_, block)| *block);
        known.unwrap_or_else(|| {
            let block = self.cold_block();
            self.bails.push((failure, block));
            block
        })
    }

    // Blocks and values.

    pub fn cold_block(&mut self) -> Block {
        let block = self.clif.create_block();
        self.clif.set_cold_block(block);
        block
    }

    /// A block with a parameter for each of these nodes.
    pub fn block_for(&mut self, ids: &[Id]) -> Block {
        let block = self.clif.create_block();
        for &id in ids {
            self.clif.append_block_param(block, clif_type(self.func.ty(id)));
        }
        block
    }

    /// Goes on in such a block.
    pub fn resume(&mut self, block: Block, ids: &[Id]) {
        self.clif.switch_to_block(block);
        let values = self.clif.block_params(block).to_vec();
        self.bind(ids, &values);
    }

    pub fn jump(&mut self, target: Block, values: &[Value]) {
        let arguments: Vec<BlockArg> = values.iter().map(|&value| value.into()).collect();
        self.clif.ins().jump(target, &arguments);
    }

    pub fn bind(&mut self, ids: &[Id], values: &[Value]) {
        for (id, value) in ids.iter().zip(values) {
            self.values[id.index()] = Some(*value);
        }
    }

    pub fn value(&mut self, id: Id) -> Value {
        match self.func.constant(id) {
            Some(bits) => self.constant(clif_type(self.func.ty(id)), bits),
            None => self.values[id.index()].expect("a node is defined before it is used"),
        }
    }

    pub fn all(&mut self, ids: &[Id]) -> Vec<Value> {
        ids.iter().map(|&id| self.value(id)).collect()
    }

    pub fn constant(&mut self, ty: Type, bits: u64) -> Value {
        match ty {
            types::F64 => self.clif.ins().f64const(f64::from_bits(bits)),
            _ => self.clif.ins().iconst(ty, bits.cast_signed()),
        }
    }

    pub fn word(&mut self, bits: u64) -> Value {
        self.constant(types::I64, bits)
    }

    pub fn type_of(&self, value: Value) -> Type {
        self.clif.func.dfg.value_type(value)
    }

    // Memory.

    pub fn field(&mut self, offset: usize) -> Value {
        self.clif.ins().load(types::I64, TRUSTED, self.context, offset as i32)
    }

    pub fn set_field(&mut self, offset: usize, value: Value) {
        self.clif.ins().store(TRUSTED, value, self.context, offset as i32);
    }

    /// The address of room for this many words in the frame.
    pub fn stack_words(&mut self, count: usize) -> Value {
        let slot =
            self.clif.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, 8 * count as u32, 4));
        self.clif.ins().stack_addr(types::I64, slot, 0)
    }

    pub fn read_words(&mut self, address: Value, ids: &[Id]) {
        for (offset, &id) in (0..).step_by(8).zip(ids) {
            self.values[id.index()] = Some(self.clif.ins().load(clif_type(self.func.ty(id)), TRUSTED, address, offset));
        }
    }

    pub fn write_words(&mut self, address: Value, values: &[Value]) {
        for (offset, &value) in (0..).step_by(8).zip(values) {
            let word =
                if self.type_of(value) == types::I8 { self.clif.ins().uextend(types::I64, value) } else { value };
            self.clif.ins().store(TRUSTED, word, address, offset);
        }
    }

    // Rust.

    /// Calls an `extern "C"` function.
    pub fn call_rust(&mut self, function: *const (), arguments: &[Value], result: Type) -> Value {
        let mut signature = self.unit.module.make_signature();
        signature.params.extend(arguments.iter().map(|&argument| AbiParam::new(self.type_of(argument))));
        signature.returns.push(AbiParam::new(result));
        let (signature, address) =
            (self.clif.import_signature(signature), self.word(function.expose_provenance() as u64));
        let call = self.clif.ins().call_indirect(signature, address, arguments);
        self.clif.inst_results(call)[0]
    }

    /// Calls a helper that takes the context, and gives a word.
    pub fn help(&mut self, helper: *const (), arguments: &[Value]) -> Value {
        self.call_rust(helper, &[&[self.context], arguments].concat(), types::I64)
    }

    /// The same, for a helper that gives zero to bail out.
    pub fn help_or_bail(&mut self, helper: *const (), arguments: &[Value]) -> Value {
        let result = self.help(helper, arguments);
        self.require(result, None);
        result
    }
}
