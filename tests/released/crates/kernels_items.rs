use kernels::*;

use super::*;

#[test]
fn functions_and_constants() {
    items! {
        Activations::new: fn(Isa, Tensor, Option<Choices>, Format, &mut Scratch)
            -> Option<(Activations, Vec<Box<dyn Op>>)>;
        Activations::serve: fn(&Activations, &Tensor, Option<Choices>, Format) -> bool;
        Activations::sources: fn(&Activations) -> _;
        Attention::covers: fn(Isa, Element, usize) -> bool;
        Format::ALL: [Format; 8];
        Format::block_size: fn(Format) -> usize;
        Format::block_bytes: fn(Format) -> usize;
        Isa::available: fn() -> Vec<Isa>;
        Isa::name: fn(Isa) -> &'static str;
        Packing::new: fn(Isa, Format, usize, usize) -> Option<Packing>;
        Packing::bytes: fn(&Packing) -> usize;
        Packing::pack: fn(&Packing, &[u8], &mut [u8]);
        Packing::unpack: fn(&Packing, &[u8], &mut [u8]);
        Scratch::shrink: fn(&mut Scratch);
        Tensor::contiguous: fn(*mut u8, Element, [usize; 4]) -> Tensor;
        Tensor::transposed: fn(Tensor) -> Tensor;
        Tensor::extent: fn(&Tensor) -> Range<usize>;
        Tensor::is_contiguous: fn(&Tensor) -> bool;
        attention: fn(Isa, Attention, &mut Scratch) -> Option<[Box<dyn Op>; 2]>;
        convolution: fn(Isa, Tensor, Tensor, bool, Tensor) -> Option<Box<dyn Op>>;
        copy: fn(Isa, Tensor, Tensor) -> Option<Box<dyn Op>>;
        delta_net: fn(Isa, DeltaNet) -> Option<Box<dyn Op>>;
        map: fn(Isa, Function, [Tensor; 2], Tensor) -> Option<Box<dyn Op>>;
        product: fn(Packing, *const u8, Activations, Tensor) -> Option<Box<dyn Op>>;
        rms_norm: fn(Isa, Norm) -> Option<Box<dyn Op>>;
        rotate: fn(Isa, Pairing, Tensor, Tensor, Tensor) -> Option<Box<dyn Op>>;
    }
}

#[test]
fn fields() {
    structs! {
        Attention { queries: Tensor, keys: Tensor, values: Tensor, mask: Option<Tensor>,
            sinks: Option<Tensor>, scale: f32, soft_cap: f32, max_bias: f32, output: Tensor } [];
        Choices { ids: *const i32, per_token: usize, tokens: usize, stride: usize,
            experts: usize } [];
        DeltaNet { queries: Tensor, keys: Tensor, values: Tensor, gates: Tensor, betas: Tensor,
            state: Tensor, new_state: Tensor, snapshots: (usize, usize), output: Tensor } [];
        Norm { input: Tensor, epsilon: f32, factor: f32, weights: Option<Tensor>,
            output: Tensor } [];
        Tensor { data: *mut u8, element: Element, shape: [usize; 4], strides: [usize; 4] } [];
    }
}

#[test]
fn variants() {
    enums! {
        Element { F32, F16, Q8_0 }
        Format { Q4_0, Q4_1, Q5_0, Q5_1, Q8_0, Q4K, Q5K, Q6K }
        Function { Add, Multiply, SwiGlu, Silu, Sigmoid }
        Pairing { Neighbours, Halves }
    }
}

#[test]
fn implemented_traits() {
    traits! {
        Activations: Clone, Copy, Sync;
        Attention: Clone, Copy, Debug, Send, Sync;
        Choices: Clone, Copy, Debug, PartialEq;
        DeltaNet: Clone, Copy, Debug, Send, Sync;
        Element: Clone, Copy, Debug, PartialEq, Send, Sync;
        Format: Clone, Copy, Debug, PartialEq, Send, Sync;
        Function: Clone, Copy, Debug, PartialEq, Send, Sync;
        Isa: Clone, Copy, Debug, PartialEq, Send, Sync;
        Norm: Clone, Copy, Debug, Send, Sync;
        Packing: Clone, Copy, Debug, Send, Sync;
        Pairing: Clone, Copy, Debug, PartialEq, Send, Sync;
        Scratch: Default, Send, Sync;
        Tensor: Clone, Copy, Debug, PartialEq, Send, Sync;
    }
}

#[test]
#[allow(dead_code, unused_imports)]
fn traits_and_aliases() {
    {
        struct Own;
        impl Op for Own {
            fn chunks(&self) -> usize {
                any()
            }
            fn reads(&self) -> Vec<Range<usize>> {
                any()
            }
            fn writes(&self) -> Vec<Range<usize>> {
                any()
            }
            unsafe fn run(&self, _: usize) {
                any()
            }
        }
    }
}
