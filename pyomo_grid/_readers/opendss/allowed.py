"""All that a .dss script may ask of OpenDSS. Nothing else reaches it, whatever its version."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Commands that take only values, and change only the circuit in memory.
COMMANDS = _words("""
allocateloads buildy calcvoltagebases clear clearall close disable enable init makebuslist
makeposseq open reconductor remove reprocessbuses setkvbase setloadandgenkv
""")

OPTIONS = _words("""
%growth %normal algorithm allocationfactors allowduplicates basefrequency cfactors cktmodel
controlmode defaultbasefrequency defaultdaily defaultyearly earthmodel emergvmaxpu emergvminpu
frequency genmult hour loadmodel loadmult loadshapeclass longlinecorrection maxcontroliter
maxiterations miniterations normvmaxpu normvminpu numallociterations pricecurve pricesignal sec
time tolerance voltagebases year zonelock
""")

# These only serve OpenDSS's drawings, so leaving them out is not worth a warning.
DRAWING = _words("""
addbusmarker buscoords capmarkercode capmarkersize clearbusmarkers daisysize fusemarkercode
fusemarkersize giscoords interpolate latlongcoords markcapacitors markercode markfuses
markpvsystems markreclosers markregulators markrelays markstorage markswitches marktransformers
nodewidth pvmarkercode pvmarkersize reclosermarkercode reclosermarkersize regmarkercode
regmarkersize relaymarkercode relaymarkersize rotate setbusxy storemarkercode storemarkersize
switchmarkercode transmarkercode transmarkersize
""")

# Properties that name a file to read.
INPUTS = _words("csvfile dblfile pqcsvfile sngfile")
# For each class, the first letters of the actions that stay in memory. Others save a file.
ACTIONS = {"loadshape": "n", "energymeter": "acrt", "monitor": "crt"}
ACTIONS |= dict.fromkeys(("swtcontrol", "fuse", "relay", "recloser"), "oct")

PROPERTIES = _words("""
%charge %cutin %cutout %discharge %effcharge %effdischarge %error %fuel %idlingkvar %idlingkw
%imag %kwband %kwbandlow %kwrated %loadloss %mag %mean %noloadloss %pminkvarmax %pminnovars %pmpp
%r %ratecharge %ratekw %reserve %rs %seriesrl %stddev %stored %x 3phaselosses 46%pickup 46baseamps
46isqt 47%pickup activepchangetolerance allocationfactor amplimit amplimitgain amps angle argrahiv
argralowv avgwindowlen b0 b1 balanced band bank basefreq basekv basemva bp1 bp2 breakertime bus
bus1 bus2 buses c0 c1 c_array caidi capacitor capradius cfactor chargetrigger class clear climit
cmatrix cncable cncables cogen combimode cond conn conns controlmode controlmodel controlsignal
core ctphase ctprim ctratio cuf currents custinterrupts cvrcurve cvrvars cvrwatts d d0 daily
dbvmax dbvmin deadtime delay delayoff deltadirection deltap_factor deltaq_factor derlist diacable
diains diam diashield diastrand dischargetrigger dispfactor dispmode dispvalue distreverse
doc_delayinner doc_p1blocking doc_phasecurveinner doc_phasetripinner doc_tdphaseinner
doc_tiltanglehigh doc_tiltanglelow doc_tripsettinghigh doc_tripsettinglow doc_tripsettingmag duty
dutystart dynreacavgwindowlen earthmodel effcurve element elementlist emergamps emerghkva enabled
epsr eventlog faultrate filter flrise forceon frequency fsample fuelkwh fusecurve genlist geometry
gmatrix gmrac gmrstrand gmrunits groundcurve grounddelayed groundfast groundinst groundtrip growth
h harm harmonic hour hsrise hysteresis_offset iacmax idcmax imaxpu inhibittime inslayer
int_duration int_rate interpolation interval inversetime irmstau irradiance isc1 isc3 k kp kron kv
kva kvac kvaemerg kvanormal kvar kvarlimit kvarmax kvarmaxabs kvars kvas kvbase kvdc kvs kw
kwactual kwband kwbandlow kwh kwhactual kwhdays kwhrated kwhstored kwhtotal kwlimit kwneed kwrated
kws kwtarget kwtargetlow kwthreshold kwtotal lcurve ldc_z leadlag length like limitcurrent
linecode linelosses linetype lmh localcontrollist localcontrolweights localonly lock losscurve
losses lpftau m m0 mask maxkvar maxslip maxtap maxtapchange mean mground minamps minkvar mintap
minterval mmax mmin mode modecharge modedischarge model monbus monbusesvbase monitoredobj
monitoredterm monphase monvoltagecalc mphase mult mva mvasc1 mvasc3 n nconds ndc neutral normal
normamps normhkva nphases npts numcust numfast numharm numsteps numtaps offsetting onsetting
ontime option overtrip overvoltcurve p-tcurve pacref parallel pbase pctminkvar pctperm peakcurrent
pf pfpriority phasecurve phasedelayed phasefast phaseinst phases phasetrip phasevoltagereport
pitol pmax pmpp pmult points ppct ppm_antifloat ppolar prated preferq price ptphase ptratio pu
purr purs puxharm puxm puxr puxs puz0 puz1 puz2 puzideal pvfactor pvsystemlist pvsystemweights
qacref qbase qbias qmax qmaxlag qmaxlead qmult r r0 r1 rac radius radunits ratedcurrent
rateofchangemode ratings rcurve rdc rdcohms recloseintervals reduce refkv refkv2 refreactivepower
refuel relweight remoteptratio repair reset resetlevel residual rev_z revband revdelay reversible
revneutral revr revthreshold revvreg revx rg rho risefalllimit rmatrix rmsmode rneut rp rstrand
runits safemode safevoltage saidi saifi saifikw scantype seasons seasontargets seasontargetslow
seqlosses sequence shots sinterval slip slipoption slope spacing spectrum state states status
stddev storagelist storageweights sub subname switch switchedobj switchedterm t_array tap tapdelay
tapelap tapelayer tapnum taps tapwinding tdaily tdgrdelayed tdgrfast tdground tdn tdphase
tdphdelayed tdphfast tduty temp temperature temporary terminal tflat thermal timechargetrig
timechargetrigger timedischargetrigger tol1 transformer tresponse tscable tscables tup tyearly
type undertrip undervoltcurve units upfclist useactual usefuel vacref varchangetolerance
varfollowinverter variable vbaselosses vbus vdcref vhlimit vipolar vlimit vllimit vlowpu vmax
vmaxpu vmin vminemerg vminnorm vminpu voltage_curvex_ref voltagechangetolerance voltoverride
voltwatt_curve voltwattch_curve voltwattyaxis vpqmax vpu vrated vreg vregmax vregmin vregtau
vrmstau vscmode vsetpoint vv_refreactivepower vvc_curve1 wattpf_curve wattpriority wattvar_curve
wdg wdgcurrents weight weights winding windings wire wires x x0 x0r0 x1 x12 x13 x1r1 x23 xac
xarray xd xdp xdpp xfkva xfmrcode xfmrlosses xg xhl xht xhx xl xlt xmatrix xneut xrconst xrdp
xrharm xs xscale xscarray xshift xxt y yarray year yearly yscale yshift z z0 z0ang z0mag z1 z1ang
z1mag z2 zipv zonelist
""")
