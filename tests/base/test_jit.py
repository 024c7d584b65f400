import numba.core.caching

from gidf_cli.base import jit, processor


def test_code_compiles_without_numbas_internal_cache(monkeypatch):
    monkeypatch.delattr(numba.core.caching, "IndexDataCacheFile")
    monkeypatch.setattr(jit, "_cache_class", jit._cache_class.__wrapped__)
    assert jit.jit(lambda x: 2 * x)(21) == 42


def test_an_intrinsic_that_llvm_has_dropped_is_noticed():
    assert processor.knows_intrinsic("declare i64 @llvm.ctpop.i64(i64)")
    assert not processor.knows_intrinsic("declare i64 @llvm.no.such.thing(i64)")
