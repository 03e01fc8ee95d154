//! The native back end: a graph becomes machine code, through Cranelift.
//!
//! Every function takes the [`KernelContext`] first, and gives a flag first, which is false if it has bailed out.
#![allow(unsafe_code)]

mod arithmetic;
mod helpers;
mod interleave;
mod loops;
mod lower;
mod runtime_calls;
mod sinks;
mod spread;

use std::any::Any;
use std::mem::ManuallyDrop;
use std::sync::{Arc, OnceLock};

use cranelift_codegen::ir::{AbiParam, LibCall, Signature, types};
use cranelift_codegen::isa::{CallConv, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::FunctionBuilderContext;
use cranelift_jit::{ArenaMemoryProvider, JITBuilder, JITModule};
use cranelift_module::{FuncId as Symbol, Module, ModuleReloc, default_libcall_names};

use super::Settings;
use super::context::KernelContext;
use super::ir::{Func, FuncId, Graph, Loop, RegionId, Ty};
use super::runtime_call::RuntimeFn;
use super::vector::Obstacle;
use lower::{Lowering, clif_type};

/// Reads its arguments from one list of words, and writes its results to another.
type EntryFn = unsafe extern "C" fn(*mut KernelContext, *const u64, *mut u64) -> bool;

pub struct Native {
    entry: EntryFn,
    module: ManuallyDrop<JITModule>,
    needs: Needs,
    scalar_loops: Vec<ScalarLoop>,
    /// What the code points at.
    _kept: Vec<Box<dyn Any>>,
}

/// A loop that has no vector code, by its function and its body.
type ScalarLoop = ((FuncId, RegionId), Obstacle);

/// What the context must be prepared for.
#[derive(Clone, Copy, Default)]
struct Needs {
    scratch: bool,
    stack: bool,
}

/// A graph while it is compiled.
struct Unit<'a> {
    graph: &'a Graph,
    runtime_fns: &'a [RuntimeFn],
    settings: Settings,
    module: JITModule,
    symbols: Vec<Symbol>,
    /// Loops that are to become functions of their own, for threads to run pieces of.
    pieces: Vec<(Symbol, &'a Loop)>,
    /// Whether any code may run in such a piece.
    is_shared: bool,
    needs: Needs,
    scalar_loops: Vec<ScalarLoop>,
    kept: Vec<Box<dyn Any>>,
}

impl Native {
    /// `None` on a processor that Cranelift lacks, or if the system gives no executable memory.
    pub fn compile(graph: &Graph, runtime_fns: &Arc<[RuntimeFn]>, settings: Settings) -> Option<Native> {
        let module = module_for(graph)?;
        let mut unit = Unit {
            graph,
            runtime_fns,
            settings,
            module,
            symbols: Vec::new(),
            pieces: Vec::new(),
            is_shared: false,
            needs: Needs::default(),
            scalar_loops: Vec::new(),
            kept: vec![Box::new(runtime_fns.clone())],
        };
        if unit.define_all().is_none() {
            // SAFETY: none of the code has run.
            unsafe { unit.module.free_memory() };
            return None;
        }
        // SAFETY: the first function was defined with the signature of an entry.
        let entry =
            unsafe { std::mem::transmute::<*const u8, EntryFn>(unit.module.get_finalized_function(unit.symbols[0])) };
        let needs = Needs { stack: graph.funcs.len() > 1, ..unit.needs };
        let (module, _kept) = (ManuallyDrop::new(unit.module), unit.kept);
        Some(Native { entry, module, needs, scalar_loops: unit.scalar_loops, _kept })
    }

    /// Why the loop with this body has no vector code, if it has none.
    pub fn obstacle(&self, func: FuncId, body: RegionId) -> Option<Obstacle> {
        self.scalar_loops.iter().find(|(looped, _)| *looped == (func, body)).map(|(_, obstacle)| *obstacle)
    }

    /// Runs the graph, and tells whether it came to its end.
    ///
    /// # Safety
    /// There is a word for each parameter and result, and the parameters are what the specializer took them for.
    #[inline]
    pub unsafe fn run(&self, context: &mut KernelContext, inputs: &[u64], outputs: &mut [u64]) -> bool {
        self.needs.prepare(context);
        // SAFETY: the caller's promise. The specializer guards every access to memory.
        unsafe { (self.entry)(context, inputs.as_ptr(), outputs.as_mut_ptr()) }
    }
}

impl Drop for Native {
    fn drop(&mut self) {
        // SAFETY: the code runs only within `run`, and the module is not used again.
        unsafe { ManuallyDrop::take(&mut self.module).free_memory() };
    }
}

impl Needs {
    #[inline]
    fn prepare(self, context: &mut KernelContext) {
        if self.scratch {
            context.add_scratch();
        }
        if self.stack {
            context.add_stack();
        }
    }
}

impl Unit<'_> {
    fn define_all(&mut self) -> Option<()> {
        let graph = self.graph;
        let signatures: Vec<_> =
            [self.entry_signature()].into_iter().chain(graph.funcs[1..].iter().map(inner_signature)).collect();
        for signature in &signatures {
            let symbol = self.module.declare_anonymous_function(signature).ok()?;
            self.symbols.push(symbol);
        }
        // The entry comes first, since it decides which loops are spread.
        for (index, signature) in signatures.into_iter().enumerate() {
            self.define(self.symbols[index], FuncId(index as u32), signature, |lowering| lowering.function())?;
        }
        while let Some((symbol, looped)) = self.pieces.pop() {
            self.define(symbol, FuncId(0), self.entry_signature(), |lowering| lowering.piece(looped))?;
        }
        self.module.finalize_definitions().ok()
    }

    fn entry_signature(&self) -> Signature {
        let mut signature = self.module.make_signature();
        signature.params.extend([AbiParam::new(types::I64); 3]);
        signature.returns.push(AbiParam::new(types::I8).uext());
        signature
    }

    /// Keeps a value alive as long as the code, and gives its address.
    fn keep<T: Any>(&mut self, value: T) -> usize {
        let boxed = Box::new(value);
        let address = std::ptr::from_ref(&*boxed).expose_provenance();
        self.kept.push(boxed);
        address
    }
}

impl<'a> Unit<'a> {
    fn define(
        &mut self,
        symbol: Symbol,
        func: FuncId,
        signature: Signature,
        lower: impl FnOnce(&mut Lowering<'_, 'a>),
    ) -> Option<()> {
        let mut function = self.module.make_context();
        function.func.signature = signature;
        let mut scratch = FunctionBuilderContext::new();
        let mut lowering = Lowering::new(self, func, &mut function.func, &mut scratch);
        lower(&mut lowering);
        lowering.finish();
        // `define_function` would do the same, but write the whole function to the embedding program's log.
        let compiled = function.compile(self.module.isa(), &mut Default::default()).map(drop);
        debug_assert!(compiled.is_ok(), "{compiled:?}");
        let code = &function.compiled_code()?.buffer;
        let relocation = |reloc| ModuleReloc::from_mach_reloc(reloc, &function.func, symbol);
        let relocations: Vec<_> = code.relocs().iter().map(relocation).collect();
        self.module.define_function_bytes(symbol, code.alignment.into(), code.data(), &relocations).ok()
    }
}

/// This convention gives the most results in registers.
fn inner_signature(func: &Func) -> Signature {
    let params = [Ty::Int].into_iter().chain(func.params.iter().map(|&id| func.ty(id)));
    let returns = [Ty::Bool].into_iter().chain(func.results.iter().copied());
    let abi = |ty| AbiParam::new(clif_type(ty));
    Signature { params: params.map(abi).collect(), returns: returns.map(abi).collect(), call_conv: CallConv::Tail }
}

fn module_for(graph: &Graph) -> Option<JITModule> {
    /// Address space only, and several times what the largest code takes.
    const BYTES_PER_NODE: usize = 1 << 10;
    extern "C" fn floor(x: f64) -> f64 {
        x.floor()
    }
    extern "C" fn ceil(x: f64) -> f64 {
        x.ceil()
    }
    let (mut builder, name) = (JITBuilder::with_isa(host()?, default_libcall_names()), default_libcall_names());
    // Without SSE4.1 there is no instruction for these.
    builder.symbol(name(LibCall::FloorF64), floor as *const u8).symbol(name(LibCall::CeilF64), ceil as *const u8);
    // A call reaches only 2 GiB, so all functions lie in one region.
    let nodes = graph.node_count();
    builder.memory_provider(Box::new(ArenaMemoryProvider::new_with_size((nodes + 64) * BYTES_PER_NODE).ok()?));
    Some(JITModule::new(builder))
}

fn host() -> Option<OwnedTargetIsa> {
    static HOST: OnceLock<Option<OwnedTargetIsa>> = OnceLock::new();
    let describe = || {
        let mut flags = settings::builder();
        let verify = if cfg!(debug_assertions) { "true" } else { "false" };
        let chosen = [
            ("opt_level", "speed"),
            ("enable_verifier", verify),
            ("enable_multi_ret_implicit_sret", "true"),
            ("preserve_frame_pointers", "true"),
            ("unwind_info", "false"),
            // Windows grows a stack only by touching its pages in order.
            ("enable_probestack", "true"),
            ("probestack_strategy", "inline"),
        ];
        chosen.into_iter().try_for_each(|(name, value)| flags.set(name, value)).ok()?;
        cranelift_native::builder().ok()?.finish(settings::Flags::new(flags)).ok()
    };
    HOST.get_or_init(describe).clone()
}
