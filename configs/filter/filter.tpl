Sallen-Key low-pass filter with an ideal buffer
.param r1={ {{R1}} * {{dR_1}} } r2={ {{R2}} * {{dR_2}} } c1={ {{C1}} * {{dC_1}} * 1e-9 } c2={ 10e-9 * {{dC_2}} }
V1 in 0 DC 0 AC 1
R1 in mid {r1}
R2 mid plus {r2}
C1 mid out {c1}
C2 plus 0 {c2}
E1 out 0 plus 0 1
.control
ac dec 100 1 1e6
meas ac fc when vdb(out)=-3 fall=last
meas ac peak max vdb(out)
meas ac stop find vdb(out) at=3000
quit
.endc
.end
