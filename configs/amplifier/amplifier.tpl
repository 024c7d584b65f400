A common-emitter stage, biased by a divider
.model npn1 NPN(BF={{gain}} IS={{saturation}} VAF=100 XTB=1.5)
.options temp={{celsius}}
Vsupply top 0 DC {{supply}}
Rupper top base {{R1}}
Rlower base 0 {{R2}}
Rload top collector {{RC}}
Rtail emitter 0 {{RE}}
Qstage collector base emitter npn1
.control
op
let ic = 1000 * (v(top) - v(collector)) / {{RC}}
let vce = v(collector) - v(emitter)
let milliwatts = -1000 * v(top) * i(Vsupply)
print ic vce milliwatts
quit
.endc
.end
